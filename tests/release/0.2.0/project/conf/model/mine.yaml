# @package _global_
model:
  source: model.py:model

training:
  size: 1000
  validation_size: 50

targets:
  path: data/targets.csv
  moments: [variance, autocorr_1, autocorr_2]  # the studies try the others; null targets all
