# @package _global_
# Prices that filter biased reports, by GMM. Columns: firm, year, report, price.
defaults:
  - override /data: panel

model:
  source: momentmap.models.earnings:earnings_dynamic
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  firms: 2000  # of a simulated sample
  years: 10

data:
  unit: firm
  time: year

studies:
  counterfactual:
    parameter: manipulation_cost

report:
  studies: [leave_one_out, counterfactual]
