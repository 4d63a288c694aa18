# @package _global_
# Table 7 of Bazdresch, Kahn and Whited (2018).
defaults:
  - override /model: tradeoff

study: monte_carlo
model:
  fixed_cost: true
  # Leverage stays close to its limit, so the coefficients of its own cube would have a singular covariance.
  states: {slack: 0.6181 - lag(leverage), profit: profit}
studies:
  monte_carlo:
    truth: {fixed_cost: 0.025}
