# SMM by an adaptive particle swarm.
kind: swarm
precise: false  # Solve with the settings in model.precise.
seed: 0  # Of the search's own random moves.
solves: 5000  # The solves before the last local search.
population: 40  # The particles. Half begin at the best draws, and half across the bounds.
