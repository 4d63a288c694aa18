# Layers of tanh units for the targeted moments and the outcomes. A quadratic gives the other moments.
kind: neural
layers: 2  # The number of hidden layers, and of units in each.
units: 10  # The number of hidden layers, and of units in each.
k: 2.0  # As for `Paper`.
iterations: 500  # Of L-BFGS.
