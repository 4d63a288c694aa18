"""The steady state of a Kalman filter."""

from math import sqrt


def steady_variance(persistence: float, shock: float, noise: float) -> float:
    """The variance P of an AR(1) state just before a signal of it: P = rho² P noise / (P + noise) + shock.

    `shock` and `noise` are the variances of the state's innovation and of the signal's error.
    """
    half = (shock - noise * (1 - persistence**2)) / 2
    return half + sqrt(half**2 + shock * noise)
