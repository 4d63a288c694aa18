# A model of your own.
source: null  # FILE.py:NAME of a Model, or of a function(theta, seed) if parameters are given
parameters: null  # NAME: [LOWER, UPPER]
outcomes: null
observations: null
seed: null
precise: {}
