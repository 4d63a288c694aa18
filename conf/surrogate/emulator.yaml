# One map for the whole box: a Gaussian process, which from many draws on corrects a network or a polynomial.
kind: emulator
layers: 4  # The network's hidden layers.
units: null  # In each layer; by default 96, and fewer for under five parameters.
steps: null  # Of training; by default 1,000 and 2.3 more for each draw, up to 60,000.
seed: 0  # Of the first weights, and of which draws are held out.
