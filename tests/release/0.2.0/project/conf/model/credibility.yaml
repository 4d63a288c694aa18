# @package _global_
# Reports that cannot be verified, by maximum likelihood. Columns: firm, year, earnings.
defaults:
  - override /data: panel

model:
  source: momentmap.models.disclosure:credibility
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  firms: 2000  # of a simulated sample
  years: 5

data:
  unit: firm
  time: year

studies:
  counterfactual:
    parameter: honesty

report:
  studies: [counterfactual]
