"""What stored draws rest on, and whether they are this model's own."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.solving.answers import Answer, gap_between
from momentmap.solving.command import Command
from momentmap.solving.old_hash import hash_with_bounds, old_hash
from momentmap.solving.shelf import NOTE, read_note
from momentmap.solving.solver import Solver
from momentmap.solving.spot_check import place


def undeclared_inputs(model: Model, first: Array) -> list[Path]:
    """The files that a user's function has been seen to read. If it has never run, it is solved at `first`."""
    function = getattr(model.function, "func", model.function)
    if model.cache is None or isinstance(function, Command) or str(function.__module__).startswith("momentmap.models."):
        return []
    solver = Solver(model, 1)
    home = Path(model.cache).expanduser() / solver.model_hash
    if not any(home.glob(f"*/{NOTE}")):
        solver.answers(first[None])
    names = {name for file in home.glob(f"*/{NOTE}") for name in read_note(file.parent).get("inputs", ())}
    return [Path(name).absolute() for name in sorted(names) if Path(name).is_file()]


def has_other_hash(draws: Draws, model: Model) -> bool:
    if draws.model_hash in ("", Solver(model).model_hash):
        return False
    if draws.space.names != model.space.names:
        return True
    bounded = replace(model, parameters=draws.space.bounds, constraints=())  # earlier releases counted the bounds
    return draws.model_hash not in (hash_with_bounds(bounded), old_hash(bounded))


def disagreement(draws: Draws, model: Model) -> str:
    """Where the model gives other moments than its last usable draw has; empty if it gives the same."""
    usable = np.flatnonzero(draws.succeeded)
    if not model.spot_check or not len(usable) or {*draws.space.names} != {*model.space.names}:
        return ""
    theta = draws.theta[usable[-1], [draws.space.names.index(name) for name in model.space.names]]
    [fresh] = Solver(model, 1).answers(theta[None])
    if fresh.is_passing or fresh.timed_out:
        raise MomentmapError(f"The model cannot be solved here: {fresh.failure}.")
    names = [name for name in draws.names if name in fresh.names or fresh.failure]
    first, last = (
        Answer.of(Attempt({name: draws.values[row, draws.names.index(name)] for name in names}))
        for row in usable[[0, -1]]
    )
    fresh = fresh if fresh.failure else Answer.of(Attempt({name: fresh.values[name] for name in names}))
    gap = gap_between(last, fresh, first)
    return f"at {place(model, theta.tobytes())}, {gap.text}" if gap.share > model.spot_tolerance else ""
