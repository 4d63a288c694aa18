# @package _global_
# Random costs and persistent information, by maximum likelihood. Columns: firm, year, forecast, earnings.
defaults:
  - override /data: panel

model:
  source: momentmap.models.disclosure:disclosure_costs
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  firms: 2000  # of a simulated sample
  years: 10

data:
  unit: firm
  time: year

studies:
  counterfactual:
    parameter: price_weight

report:
  studies: [counterfactual]
