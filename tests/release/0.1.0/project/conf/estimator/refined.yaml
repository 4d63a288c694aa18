kind: refined
precise: true  # solve with the settings in model.precise
max_solves: 200
tolerance: 0.02  # in standard errors of the moments
