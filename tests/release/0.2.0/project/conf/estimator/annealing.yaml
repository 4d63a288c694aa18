# SMM by generalised simulated annealing from the best draw. Each solve waits for the one before.
kind: annealing
precise: false  # Solve with the settings in model.precise.
seed: 0  # Of the search's own random moves.
solves: 5000  # The most solves before the last local search.
