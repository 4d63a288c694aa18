# @package _global_
# Moral hazard with power utility. Columns: performance, pay.
defaults:
  - override /data: panel

model:
  source: momentmap.models.agency:agency_hara
  risk_aversion: 0.5
  density: logistic  # by maximum likelihood; or kernel, for the semi-parametric estimator
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  rows: 5000  # of a simulated sample

studies:
  variants:
    setting: risk_aversion
    values: [0.3, 0.4, 0.5, 0.6, 0.7]
  counterfactual:
    parameter: effort_cost

report:
  studies: [variants, counterfactual]
