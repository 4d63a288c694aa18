# @package _global_
# GMM on conditions of your own.
defaults:
  - override /data: panel

model:
  source: null  # FILE.py:NAME of Conditions, or of a function(theta, panel) if parameters are given
  estimated_by: conditions
  parameters: null  # NAME: [LOWER, UPPER]
  rows: null  # a formula for the rows that count; by default all

report:
  studies: [leave_one_out, profile, bootstrap, profile]
