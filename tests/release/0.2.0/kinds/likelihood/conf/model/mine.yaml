# @package _global_
defaults:
  - override /data: panel

model:
  source: model.py:model

data:
  path: data/panel.csv
  unit: firm  # errors are clustered by it; null if each row is its own
  time: year  # null for a cross-section

studies:
  splits:
    by: size

report:
  studies: [splits, bootstrap, profile]
