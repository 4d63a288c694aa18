"""What every study gives: a row for each estimation, and what the rows show."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from momentmap.core.results import Result, text_table

SHOWN_ROWS = 20
BASELINE = "the baseline"


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """Many estimations.

    Attributes:
        name: The kind of study, such as "add_one".
        table: A row for each estimation: its labels; each estimate with its two errors; `objective`; `method`;
            `trusted`, which is false where the surrogate is out of its depth; `warnings`; and `error`, if it failed.
        labels: The columns that say what a row is.
        estimated: The columns of the free parameters and the outcomes.
        reference: The row with which the others are compared.
        compared_with: What that row is, in words.
        details: Further tables, by name.
        findings: What the rows show, in sentences.
        problem: A hash of the baseline's targets, weights and bounds.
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

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def summary(self) -> str:
        lines = [f"Study {self.name}: {len(self.table):,} rows"]
        if len(self.table) <= SHOWN_ROWS:
            lines.append(text_table(self.table.filter([*self.labels, *self.estimated, "trusted"])))
        return "\n".join([*lines, *self.findings, *self.caveats()])

    def caveats(self) -> list[str]:
        """Which rows failed, and how many are not to be taken at face value."""
        errors, lines = self.table["error"], []
        if len(failed := errors[errors != ""]):
            lines.append(f"Warning: {len(failed):,} of {len(errors):,} rows failed. The first: {failed.iloc[0]}")
        if "trusted" in self.table and (doubted := int((~self.table["trusted"] & (errors == "")).sum())):
            lines.append(
                f"Warning: {doubted:,} of {len(errors):,} rows are marked as untrusted: the surrogate is out of its "
                "depth there, or a search did not converge. Refine them, or simulate more draws."
            )
        return lines
