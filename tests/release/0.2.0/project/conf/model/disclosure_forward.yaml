# @package _global_
# A manager who cares about future prices, by moments. Columns: firm, year, forecast, earnings.
defaults:
  - override /surrogate: local
  - override /data: panel

model:
  source: momentmap.models.disclosure:disclosure_forward
  discount: 0.7
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  firms: 5000  # of a simulated sample
  years: 5

data:
  unit: firm
  time: year

training:  # the moments are exact and quick, so refining does the rest
  size: 400
  validation_size: 50

studies:
  misspecification:
    setting: discount
    span: [0.0, 0.9]
    points: 10
  counterfactual:
    parameter: lose_information

report:
  studies: [leave_one_out, misspecification, counterfactual]
