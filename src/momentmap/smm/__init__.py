"""The simulated method of moments: the problem, its search on a map or a surrogate, and the true solves."""
