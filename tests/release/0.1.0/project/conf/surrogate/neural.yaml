kind: neural
layers: 2
units: 10
k: 2.0  # or log
iterations: 500
