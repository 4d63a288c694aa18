# @package _global_
model:
  source: model.py:model

training:
  size: 150  # a head start, which fit validates; 0 starts from nothing
  validation_size: 20

studies:
  solves: 500  # the most that all the studies share

targets:
  path: data/targets.csv
  moments: [variance, autocorr_1, autocorr_2]  # the studies try the others; null targets all
