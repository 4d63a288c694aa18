"""Which estimates a study moves, and by what.

A row moves an estimate if the shift is both too large for chance and large enough to matter. Its error is that of the
difference of two influences, so it allows for the moments or data that the row shares with the reference.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from momentmap.core.arrays import Array, Mask
from momentmap.core.names import listed
from momentmap.core.results import brief, span
from momentmap.inference.distributions import NORMAL_95
from momentmap.inference.influence import SAMPLING
from momentmap.inference.result import Estimate
from momentmap.studies.study import Study

FALSE_ALARMS = 0.05  # the chance that a study with no true difference moves any estimate in any row (Bonferroni)
SHARE = 0.1  # a shift matters from this share of the estimate's value, or of its range if that is less
BENEFIT = 1.645  # standard errors: a shift matters unless it is significantly below that share
WEAK = 10.0  # a standard error this many times the usual one marks a loss of identification
ROUNDING = 1e-6  # of a parameter's range, or of an outcome's size


def with_moves(
    study: Study,
    baseline: Estimate,
    descriptions: pd.Series,
    causes: Mapping[str, str] | None = None,
    *,
    noiseless: bool = False,
    rivals: bool = False,
) -> Study:
    """The study with the table `moves`, and findings that rest on its trusted rows alone.

    Args:
        descriptions: For each row that counts, by its index, words that follow "moved by".
        causes: Such words for each estimate, if its largest move is not the best account.
        noiseless: Whether the rows' targets came from a model, and so have no sampling noise.
        rivals: Whether any row could have been reported in the baseline's place. One that lies outside the baseline's
            95% interval then moves it, even if chance could explain the shift.
    """
    rows = study.table.loc[descriptions.index]
    estimated = rows["objective"].notna().to_numpy()
    if not estimated.any() or study.reference["error"]:
        return study
    judge = _Judge(study, baseline, rows[estimated], list(descriptions[estimated]), noiseless, rivals)
    moves = [judge.move(name, (causes or {}).get(name)) for name in study.estimated]
    details = study.details | {"moves": pd.DataFrame(moves)}
    return replace(study, details=details, findings=(*study.findings, *_findings(moves, study)))


class Move(NamedTuple):
    """What a study does to one estimate.

    Attributes:
        lowest, highest: Over the rows that are `counted`: those that are trusted, and that identify the estimate.
        rows: All that were estimated. Those that `failed` are further ones.
        moved, suspected: The trusted rows that move it, and the untrusted ones that would.
        moved_and_trusted: The same as `moved`, which once counted untrusted rows too.
        shift, shift_error, cause: Of the largest move.
        undecided: The trusted rows that do not move it, but might: a bound holds them back, or a rival optimum fits.
    """

    parameter: str
    reference: float
    lowest: float
    highest: float
    rows: int
    counted: int
    failed: int
    untrusted: int
    unidentified: int
    moved: int
    moved_and_trusted: int
    suspected: int
    shift: float
    shift_error: float
    cause: str
    unidentified_by: str
    undecided: int = 0
    undecided_by: str = ""


@dataclass(frozen=True)
class _Judge:
    study: Study
    baseline: Estimate
    rows: pd.DataFrame
    descriptions: Sequence[str]
    noiseless: bool
    rivals: bool

    def move(self, name: str, cause: str | None) -> Move:
        reference, values, own = self.study.reference[name], self._column(name), self._column(f"{name}_std_error")
        usual = np.nan_to_num(self.study.reference[f"{name}_std_error"], posinf=0.0)
        truths, width = self._column(f"{name}_true"), self.baseline.solution.ranges.get(name, np.inf)
        shifts, errors = values - np.where(np.isnan(truths), reference, truths), self._errors(name)
        # A discount factor lives near one, so a tenth of its value would hide any move; a tenth of zero, none.
        size = min(max(abs(reference), 0.0 if self.noiseless else usual), width)
        material = max(SHARE * size, ROUNDING * (width if np.isfinite(width) else np.abs(values).max()))
        outside = np.maximum(NORMAL_95 * self.study.reference[f"{name}_std_error"], material) if self.rivals else np.inf

        def would_move(shifts: Array) -> Mask:
            sizes = np.abs(shifts)
            return (sizes > self._critical * errors) & (sizes + BENEFIT * errors > material) | (sizes > outside)

        shifted = would_move(shifts)
        further = self._column(f"{name}_held_back") - np.nan_to_num(self.study.reference.get(f"{name}_held_back", 0.0))
        is_held = would_move(shifts + further) | self._stop_on_a_bound(name)
        has_rival = would_move(shifts + self._column(f"{name}_rival") - values)
        # Small samples have large errors too, so a row is measured against the best of its kind.
        vague = own > min(width / 2, max(WEAK * max(usual, np.fmin.reduce(own)), material))
        lost = np.isinf(own) | np.isnan(values) | (vague & ~shifted)
        trusted = self.rows["trusted"].to_numpy(dtype=bool) & self.study.reference["trusted"]
        moved, counted = shifted & trusted & ~lost, values[trusted & ~lost]
        largest = int(np.where(moved, np.abs(shifts), -1).argmax())
        undecided = (is_held | has_rival) & trusted & ~lost & ~moved
        first = int(undecided.argmax())
        obstacle = "only a bound holds it back" if is_held[first] else "a rival optimum would move it"
        example = lost & trusted if (lost & trusted).any() else lost
        return Move(
            name,
            reference,
            lowest=counted.min() if counted.size else np.nan,
            highest=counted.max() if counted.size else np.nan,
            rows=len(values),
            counted=counted.size,
            failed=int(self.study.table["objective"].isna().sum()),
            untrusted=int((~trusted).sum()),
            unidentified=int(lost.sum()),
            moved=int(moved.sum()),
            moved_and_trusted=int(moved.sum()),
            suspected=int((shifted & ~trusted).sum()),
            shift=shifts[largest] if moved.any() else np.nan,
            shift_error=errors[largest] if moved.any() else np.nan,
            cause=(cause or self.descriptions[largest]) if moved.any() else "",
            unidentified_by=self.descriptions[int(np.where(example, own, -1).argmax())] if lost.any() else "",
            undecided=int(undecided.sum()),
            undecided_by=f"{obstacle}, as by {self.descriptions[first]}" if undecided.any() else "",
        )

    def _stop_on_a_bound(self, name: str) -> Mask:
        """The rows that end on a bound of this parameter, where the reference does not."""
        if name not in self.baseline.solution.bounds:
            return np.zeros(len(self.rows), dtype=bool)
        bounds, reach = np.array(self.baseline.solution.bounds[name]), ROUNDING * self.baseline.solution.ranges[name]
        bounds = bounds[np.abs(bounds - self.study.reference[name]) > reach]
        is_held = ~np.isnan(self._column(f"{name}_held_back"))
        return is_held & np.isclose(self._column(name)[:, None], bounds, 0, reach).any(axis=1)

    @cached_property
    def _critical(self) -> Array:
        """The errors by which each row's shift must differ from zero."""
        tail = FALSE_ALARMS / 2 / (len(self.rows) * len(self.study.estimated))
        freedom = self._column("shift_freedom")
        return np.where(np.isnan(freedom), -ndtri(tail), -stdtrit(freedom, tail))

    def _errors(self, name: str) -> Array:
        """Without sampling noise, what is left is the simulation noise of two models and the surrogate's error."""
        if not self.noiseless:
            # A row that estimates other quantities than the reference has no such error, and counts as independent.
            columns, errors = [f"{name}_std_error", f"{name}_approximation_error"], self._column(f"{name}_shift_error")
            variances = sum(self._column(column) ** 2 + self.study.reference[column] ** 2 for column in columns)
            return np.where(np.isnan(errors), np.sqrt(variances), errors)
        influence = self.baseline.influence[[self.baseline.estimated.index(name)]]
        with np.errstate(invalid="ignore"):
            share = influence.variances(["simulation"]) / influence.variances(SAMPLING)
            simulation = np.nan_to_num(2 * share * self._column(f"{name}_std_error") ** 2, posinf=np.inf)
        column = f"{name}_approximation_error"
        return np.sqrt(simulation + self._column(column) ** 2 + self.study.reference[column] ** 2)

    def _column(self, name: str) -> Array:
        return self.rows[name].to_numpy(dtype=float) if name in self.rows else np.full(len(self.rows), np.nan)


def _findings(moves: Sequence[Move], study: Study) -> Iterator[str]:
    if not study.reference["trusted"]:
        yield f"No row is judged, because {study.compared_with} is untrusted. Refine it."
        return
    if moves[0].untrusted:
        yield f"What follows leaves out {moves[0].untrusted:,} of {moves[0].rows:,} rows, as untrusted."
    for move in moves:
        if move.moved:
            yield (
                f"{move.parameter} moves in {move.moved:,} of {move.counted:,} rows, most by {move.cause}. It spans "
                f"{span(move.lowest, move.highest)}, against {brief(move.reference)} in "
                f"{study.compared_with}."
            )
        if move.unidentified:
            doubted = move.unidentified - (move.rows - move.untrusted - move.counted)
            mark = f" ({doubted:,} of them untrusted)" if doubted else ""
            yield (
                f"{move.parameter} is not identified, or barely, in {move.unidentified:,} of {move.rows:,} rows{mark}, "
                f"as by {move.unidentified_by}. These are no evidence that it is robust."
            )
        if move.undecided and not move.moved:
            yield f"{move.parameter} may move in {move.undecided:,} of {move.counted:,} rows: {move.undecided_by}."
    still = [move for move in moves if not (move.moved or move.unidentified or move.undecided)]
    if suspects := [move.parameter for move in still if move.suspected]:
        yield f"Only untrusted rows move {listed(suspects)}. Refine them to tell."
    if robust := [move.parameter for move in still if move.counted and not move.suspected]:
        yield f"No row moves {listed(robust)}."
