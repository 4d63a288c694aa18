# A polynomial fitted to all draws, with weights that fall with their SMM objective.
kind: paper
order: 3  # Of the polynomial.
k: 2.0  # Weights are objective ** -k, or 1 / log(objective) if k is "log".
log: true  # Whether moments that are never negative are fitted in logs.
