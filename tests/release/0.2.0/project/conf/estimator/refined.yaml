# The exact SMM estimate on the same targets, weights and bounds, with errors from the true Jacobian.
kind: refined
precise: true  # Solve with the settings in model.precise.
max_solves: 200  # Give up after about this many, and say so.
tolerance: 0.02  # Stop when the next step would move the moments by less than this many standard errors.
