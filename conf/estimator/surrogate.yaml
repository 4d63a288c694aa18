kind: surrogate
