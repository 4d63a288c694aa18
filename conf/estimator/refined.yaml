# The exact SMM estimate on the same targets, weights and bounds, with errors from the true model's slopes.
kind: refined
precise: true  # Solve with the settings in model.precise.
max_solves: 200  # Give up after this many, and say so.
tolerance: 0.02  # The approximation error, in standard errors, at which a smooth model's estimate counts as exact.
