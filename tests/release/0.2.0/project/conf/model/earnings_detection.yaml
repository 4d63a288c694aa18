# @package _global_
# Misstatements that may be detected, by moments. Columns: firm, year, restatement.
defaults:
  - override /surrogate: local
  - override /data: panel

model:
  source: momentmap.models.earnings:earnings_detection
  mean_incentive: 1.0
  discount: 0.9
  censored: false  # true if the panel misses detections after its last year
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  firms: 5000  # of a simulated sample
  years: 10  # of that, and of a censored panel

data:
  unit: firm
  time: year

training:  # the moments are exact and quick, so refining does the rest
  size: 2000
  validation_size: 50

studies:
  misspecification:
    setting: discount
    span: [0.7, 0.98]
    points: 8
  counterfactual:
    parameter: detection

report:
  studies: [leave_one_out, misspecification, counterfactual]
