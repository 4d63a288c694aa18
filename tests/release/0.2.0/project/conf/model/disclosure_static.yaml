# @package _global_
# A cost of disclosure and uninformed managers, by GMM. Column: forecast, blank if silent.
defaults:
  - override /data: panel

model:
  source: momentmap.models.disclosure:disclosure_static
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  rows: 5000  # of a simulated sample

studies:
  counterfactual:
    parameter: cost

report:
  studies: [counterfactual, bootstrap]
