# @package _global_
# Rust's replacement of bus engines, by maximum likelihood. Columns: bus, month, mileage, replace.
defaults:
  - override /data: panel

model:
  source: momentmap.models.bus:bus_model
  discount: 0.9999
  states: 90
  bin_miles: 5000.0
  method: nfxp  # or npl, hotz_miller, renewal
  steps: [0.3919, 0.5953, 0.0128]  # bins driven in a month, where there are no data to count them in
  buses: 37  # of a simulated sample
  months: 117

data:
  unit: bus
  time: month

studies:
  counterfactual:
    parameter: replacement_cost
    span: [4.0, 16.0]
  variants:
    setting: discount
    values: [0.0, 0.9, 0.99, 0.9999]

report:
  studies: [counterfactual, variants]
