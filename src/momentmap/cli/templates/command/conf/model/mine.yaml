# @package _global_
model:
  source: command
  # Yours might be `./solver {parameters} {moments}`, or `matlab -batch solve`.
  command: "{python} -S solver.py {parameters} {moments}"
  parameters:
    persistence: [0.3, 0.95]
    shock_sd: [0.05, 0.5]
    noise_sd: [0.02, 0.3]
  files: []  # what else the program reads, such as [tables, "*.m"]
  parameters_file: parameters.csv  # the two files' names in a solve's folder, for a program that has them fixed
  moments_file: moments.csv
  timeout: null  # seconds after which a solve is a recorded failure

training:
  size: 150  # a head start, which fit validates; 0 starts from nothing
  validation_size: 20

studies:
  solves: 500  # the most that all the studies share

targets:
  path: data/targets.csv
  moments: [variance, autocorr_1, autocorr_2]  # the studies try the others; null targets all
