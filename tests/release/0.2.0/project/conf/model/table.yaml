# @package _global_
# The draws in training.path, from a model in any language.
defaults:
  - override /estimator: surrogate

model:
  source: table
  parameters: null  # [NAMES], or NAME: [LOWER, UPPER]
  moments: null  # by default all other columns
  outcomes: []
  plausible: {}
  observations: null
  options: {}  # of the file: decimal, encoding, sheet, missing
