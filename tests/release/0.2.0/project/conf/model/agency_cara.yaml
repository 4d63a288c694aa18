# @package _global_
# Moral hazard with exponential utility, by maximum likelihood. Columns: performance, pay.
defaults:
  - override /data: panel

model:
  source: momentmap.models.agency:agency_cara
  worst_return: -0.6  # where performance is truncated
  firm_value: 1000.0  # in units of pay, for the distribution-free bounds
  top_pay: null  # for the same; by default the highest smoothed pay
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  rows: 5000  # of a simulated sample

studies:
  variants:
    setting: worst_return
    values: [-0.6, -0.7, -0.8, -0.9]
  counterfactual:
    parameter: effort_cost

report:
  studies: [variants, counterfactual]
