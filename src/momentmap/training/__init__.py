"""Draw parameters, solve the model at each draw, and store the result."""
