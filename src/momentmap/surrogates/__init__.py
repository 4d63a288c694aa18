"""Approximations of the map from parameters to moments."""
