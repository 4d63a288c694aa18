"""The draws of an earlier version of a model that hold for this one too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import RETRIED, Attempt
from momentmap.core.names import canonical, listed, locate
from momentmap.core.notices import notify
from momentmap.core.parameters import OUTSIDE
from momentmap.solving import Solver
from momentmap.solving.answers import Answer, gap_between
from momentmap.solving.provenance import has_other_hash
from momentmap.solving.spot_check import place

WITNESSES = 3  # draws to solve again before those of other code are believed
_SCREENED = ("outlier: ", " is undefined")  # reasons that a draw's own values tell again

Earlier = Draws | Sequence[Draws]


def carried_over(solver: Solver, earlier: Earlier, nested_at: Mapping[str, float] | None = None) -> Draws | None:
    """The earlier draws that lie within this model's bounds and constraints, as its own; None if none does.

    Args:
        nested_at: For each parameter that some of the draws lack, the value at which this model is theirs.
    """
    sets = [earlier] if isinstance(earlier, Draws) else earlier
    if not isinstance(sets, Sequence) or not all(isinstance(each, Draws) for each in sets):
        raise MomentmapError(
            f"What is to be included is a {type(earlier).__name__}. Give draws, as simulate and load_draws return them."
        )
    space = solver.model.space
    held = {space.names[position]: value for position, value in space.positioned(nested_at or {}).items()}
    if idle := [name for name in held if all(canonical(name) in map(canonical, each.space.names) for each in sets)]:
        raise MomentmapError(
            f"nested_at gives a value for {listed(idle)}, but no draws are included that lack it. Include those of "
            "the model that held it constant, or leave it out."
        )
    placed = [_placed(solver, each, held) for each in sets]  # every slip of a name is found before any solve
    kept = [_checked(solver, each, held) for each in placed if each.succeeded.any()]
    if outside := sum(int((~space.holds(_thetas(solver, each, held))).sum()) for each in sets):
        notify(f"{outside:,} of the included draws lie outside the bounds or the constraints, and are not used.")
    if not kept:
        return None
    whole = reduce(Draws.joined, kept)
    return whole.rows(np.sort(np.unique(whole.theta, axis=0, return_index=True)[1]))


def _thetas(solver: Solver, draws: Draws, held: Mapping[str, float]) -> Array:
    """The draws' parameters as the model has them."""
    names = solver.model.space.names
    if gone := [name for name in draws.space.names if canonical(name) not in map(canonical, names)]:
        raise MomentmapError(
            f"The included draws vary {listed(gone)}, which the model has no parameter for. Keep it as a parameter "
            "and fix it in the estimation, or include no draws."
        )
    columns: dict[str, Array | float] = dict(held)
    positions = locate(draws.space.names, names, "parameter", "the included draws")
    columns |= {names[position]: column for position, column in zip(positions, draws.theta.T, strict=True)}
    if new := [name for name in names if name not in columns]:
        raise MomentmapError(
            f"The included draws lack {listed(new)}. Say at which value this model is theirs, as in "
            f"nested_at={{'{new[0]}': 0.0}} or training.nested_at."
        )
    return np.column_stack([np.broadcast_to(columns[name], len(draws)) for name in names])


def _placed(solver: Solver, draws: Draws, held: Mapping[str, float]) -> Draws:
    """In the model's space. Other code may solve where the earlier failed, so its failures are not carried over."""
    model, theta = solver.model, _thetas(solver, draws, held)
    is_same = bool(draws.model_hash) and not has_other_hash(draws, model)
    is_screened = [reason.startswith(_SCREENED[0]) or reason.endswith(_SCREENED[1]) for reason in draws.failures]
    moved = replace(
        draws,
        space=model.space,
        theta=frozen(theta),
        failures=np.where(is_screened, "", draws.failures),
        jacobians=None,
        observations=model.observations,
        definitions=model.definitions,
        model_hash=solver.model_hash if is_same else "",
        doubts=(),
    ).screened({})
    is_lasting = [
        not (reason.endswith(RETRIED) or reason.startswith(("timed out", OUTSIDE))) for reason in moved.failures
    ]
    return moved.rows(model.space.holds(theta) & (np.array(is_lasting, dtype=bool) if is_same else moved.succeeded))


def _checked(solver: Solver, draws: Draws, held: Mapping[str, float]) -> Draws:
    """With the moments that the model gives now, once it has repeated some of the draws."""
    model, usable, is_same = solver.model, draws.usable, bool(draws.model_hash)
    if is_same and not model.spot_check:
        return draws
    rows = _far_apart(usable.points, 1 if is_same else WITNESSES)
    answers = solver.answers(usable.theta[rows])
    names = answers[0].names or draws.names
    if new := [name for name in names if canonical(name) not in map(canonical, draws.names)]:
        raise MomentmapError(
            f"The model gives {listed(new)}, which the included draws lack. Leave that out of what the model returns, "
            "or include no draws."
        )
    columns = locate(names, draws.names, "moment", "the included draws")

    def stored(values: Array) -> Answer:
        return Answer.of(Attempt(dict(zip(names, values[columns].tolist(), strict=True))))

    for row, fresh in zip(rows, answers, strict=True):
        if fresh.is_passing or fresh.timed_out:
            raise MomentmapError(f"The included draws cannot be checked: {fresh.failure}. Fix that and run again.")
        gap = gap_between(stored(usable.values[row]), fresh, stored(np.abs(usable.values).mean(axis=0)))
        if gap.share > model.spot_tolerance:
            claim = "Check the values of nested_at" if held else "Undo what changed its results"
            raise MomentmapError(
                f"The model does not repeat the included draws: at {place(model, usable.theta[row].tobytes())}, "
                f"{gap.text}. {claim}, or include no draws. If only the last digits differ, raise "
                "model.spot_tolerance. The draws are kept."
            )
    return replace(draws, names=names, values=frozen(draws.values[:, columns]), model_hash=solver.model_hash)


def _far_apart(points: Array, count: int) -> list[int]:
    """The last point, and then each time the one that is farthest from those chosen."""
    rows, distances = [len(points) - 1], np.full(len(points), np.inf)
    while len(rows) < min(count, len(points)):
        distances = np.minimum(distances, np.abs(points - points[rows[-1]]).sum(axis=1))
        rows.append(int(distances.argmax()))
    return rows
