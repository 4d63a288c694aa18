"""The Monte Carlo study: simulate data sets from a known truth, estimate on each, and score the estimator."""
