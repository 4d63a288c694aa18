# SMM by Nelder-Mead searches that start from the best draws, each pulled closer to the best point so far.
kind: tiktak
precise: false  # Solve with the settings in model.precise.
starts: 50  # The number of searches, which one more from the best point follows.
evaluations: 200  # The most solves in each.
