# @package _global_
# Table 7 of Bazdresch, Kahn and Whited (2018).
defaults:
  - override /model: tradeoff

study: monte_carlo
model: {fixed_cost: true}
studies:
  monte_carlo:
    truth: {fixed_cost: 0.025}
