# The surrogate's own estimate, without a further solve.
kind: surrogate
