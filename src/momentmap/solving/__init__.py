"""The one door to the model: every solve is run, timed, checked and kept here."""

from momentmap.solving.lockstep import side_by_side
from momentmap.solving.sessions import session, unsolved
from momentmap.solving.solver import Solver

__all__ = ["Solver", "session", "side_by_side", "unsolved"]
