# @package _global_
# Clients of two unobserved types who keep or switch their auditor, by EM. Columns: client, year, tenure, switch.
defaults:
  - override /data: panel

model:
  source: momentmap.models.auditor:auditor_model
  discount: 0.9
  longest_tenure: 10
  method: npl  # or nfxp, hotz_miller, renewal
  clients: 2000  # of a simulated sample
  years: 20

data:
  unit: client
  time: year

studies:
  counterfactual:
    parameter: keep
    span: [0.0, 2.0]

report:
  studies: [counterfactual]
