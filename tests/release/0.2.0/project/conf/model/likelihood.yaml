# @package _global_
# A likelihood of your own.
defaults:
  - override /data: panel

model:
  source: null  # FILE.py:NAME of a Likelihood, or of a log_density(theta, panel) if parameters are given
  estimated_by: likelihood
  parameters: null  # NAME: [LOWER, UPPER]
  rows: null  # a formula for the rows that count; by default all

report:
  studies: [profile, bootstrap, profile]
