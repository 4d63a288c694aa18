# SMM by differential evolution.
kind: evolution
precise: false  # Solve with the settings in model.precise.
seed: 0  # Of the search's own random moves.
solves: 5000  # The most solves before the last local search.
population: 40  # The members. Half begin at the best draws, and half across the bounds.
