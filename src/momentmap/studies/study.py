"""What every study gives: a row for each estimation, and what the rows show."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.results import Result, text_table
from momentmap.inference.diagnostics import rival_values
from momentmap.inference.hook import Row
from momentmap.inference.influence import APPROXIMATION, SAMPLING
from momentmap.inference.result import Estimate

SHOWN_ROWS = 20
BASELINE = "the baseline"


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """Many estimations.

    Attributes:
        name: The kind of study, such as "add_one".
        table: A row for each estimation: its labels; each estimate with its two errors; `objective`; `method`;
            `trusted`, which is false where the surrogate is inaccurate; `warnings`; and `error`, if it failed.
        labels: The columns that say what a row is.
        estimated: The columns of the free parameters and the outcomes.
        reference: The row with which the others are compared.
        compared_with: What that row is, in words.
        details: Further tables, by name.
        findings: What the rows show, in sentences.
        problem, model: Hashes of the baseline's targets, weights and bounds, and of its model.
        reference_estimate: What the reference was made from. Its surrogate has learned the shared solves.
        model_solves: The true solves that the rows shared.
        shown: What the summary prints, if not the rows.
    """

    name: str
    table: pd.DataFrame
    labels: tuple[str, ...]
    estimated: tuple[str, ...]
    reference: dict[str, Any] = field(default_factory=dict)
    compared_with: str = BASELINE
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    findings: tuple[str, ...] = ()
    problem: str = ""
    model: str = ""
    reference_estimate: Estimate | None = None
    model_solves: int = 0
    shown: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def summary(self) -> str:
        lines = [f"Study {self.name}: {len(self.table):,} rows"]
        if self.model_solves:
            lines[0] += f", on {self.model_solves:,} shared solves"
        if self.shown is not None:
            lines.append(text_table(self.shown))
        elif len(self.table) <= SHOWN_ROWS:
            lines.append(text_table(self.table.filter([*self.labels, *self.estimated, "trusted"])))
        return "\n".join([*lines, *self.findings, *self.caveats()])

    def caveats(self) -> list[str]:
        """Which rows failed, and how many are not to be taken at face value."""
        errors, lines = self.table["error"], []
        if len(failed := errors[errors != ""]):
            lines.append(f"Warning: {len(failed):,} of {len(errors):,} rows failed. The first: {failed.iloc[0]}")
        if "trusted" in self.table and (doubted := int((~self.table["trusted"] & (errors == "")).sum())):
            lines.append(
                f"Warning: {doubted:,} of {len(errors):,} rows are marked as untrusted: a search did not converge, "
                "or a surrogate is inaccurate there. On a surrogate, refine them or allow more solves."
            )
        return lines


def row_of(result: Estimate, reference: Estimate | None = None) -> Row:
    """An estimate as a row of a study. With a reference, `NAME_shift_error` is the error of the row less that."""
    values = result.parameters | result.outcomes
    entries = {"": values, "_std_error": result.std_errors, "_approximation_error": result.approximation_errors}
    row = {f"{name}{suffix}": column[name] for suffix, column in entries.items() for name in result.estimated}
    if reference is not None and reference.estimated == result.estimated:
        shift = result.influence - reference.influence
        # Targets without standard errors are taken to have no noise.
        errors = np.sqrt(np.nan_to_num(shift.variances(SAMPLING), posinf=np.inf) + shift.variances(APPROXIMATION))
        errors[result.solution.unidentified | reference.solution.unidentified] = np.inf
        row |= {f"{name}_shift_error": error for name, error in zip(result.estimated, errors.tolist(), strict=True)}
        if np.isfinite(shift.freedom):
            row["shift_freedom"] = shift.freedom
    if result.solution.on_bound or result.solution.binding:
        further = zip(result.estimated, result.solution.held_back.tolist(), strict=True)
        row |= {f"{name}_held_back": distance for name, distance in further}
    row |= {f"{name}_rival": value for name, value in rival_values(result).items()}
    state = {"objective": result.objective, "method": result.method, "trusted": result.trusted}
    return row | state | {"warnings": " ".join(result.warnings)}


def blank_row(estimated: Sequence[str]) -> Row:
    """What a row holds until it is estimated, which also sets the order of a study's columns."""
    numbers = [f"{name}{suffix}" for name in estimated for suffix in ("", "_std_error", "_approximation_error")]
    return dict.fromkeys([*numbers, "objective"], np.nan) | {
        "method": "",
        "trusted": False,
        "warnings": "",
        "error": "",
    }
