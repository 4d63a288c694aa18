# @package _global_
# Table 6 of Bazdresch, Kahn and Whited (2018): net worth as a state, at the true collateral and depreciation.
defaults:
  - override /model: tradeoff

study: monte_carlo
model:
  states: {net_worth: 0.6181 * (1 - 0.0665) + profit - lag(leverage), profit: profit}
