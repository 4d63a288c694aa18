"""The one door to the model: every solve is run, timed, checked and kept here."""

from momentmap.solving.solver import Solver

__all__ = ["Solver"]
