# @package _global_
# Earnings management against a curved price response, by maximum likelihood. Columns: firm, surprise, return.
defaults:
  - override /data: panel

model:
  source: momentmap.models.earnings:earnings_static
  degrees_of_freedom: 6.0  # of the spline; null takes the response below as known
  response_height: 0.04  # height * arctan(surprise / width) is the response for solving and simulating
  response_width: 0.02
  return_noise: 0.08
  bounds: null  # {NAME: [LOWER, UPPER]}, for data on another scale
  firms: 2500  # of a simulated sample
  years: 10

data:
  cluster: firm

studies:
  variants:
    setting: degrees_of_freedom
    values: [4, 5, 6, 8, 10, 16]
  counterfactual:
    parameter: ease

report:
  studies: [variants]
