# @package _global_
# Figures 4 and 5 of Bazdresch, Kahn and Whited (2018): the data come from firms that pay to issue debt.
defaults:
  - override /model: tradeoff

study: monte_carlo
studies:
  monte_carlo:
    trials: 100
    setting: debt_issuance_cost
    values: [0.0025, 0.0079, 0.0132, 0.0186, 0.0239, 0.0293, 0.0346, 0.04]
