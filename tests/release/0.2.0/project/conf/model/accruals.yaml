# @package _global_
# What accruals add to output, by moments. Columns, all in logs: firm, year, earnings, cash_flow, inputs.
defaults:
  - override /surrogate: local
  - override /data: panel

model:
  source: momentmap.models.accruals:accruals
  substitution: 6.0  # the elasticity between goods
  capital_share: 0.3333333333333333
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  firms: 5000  # of a simulated sample
  years: 10

data:
  unit: firm
  time: year

training:  # the moments are exact and quick, so refining does the rest
  size: 2000
  validation_size: 50

studies:
  counterfactual:
    parameter: earnings_noise

report:
  studies: [identification, counterfactual]
