"""A Monte Carlo study by simulated moments, on a small training set around its estimates."""
