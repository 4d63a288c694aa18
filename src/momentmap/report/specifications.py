"""All the ways in which the studies estimated one quantity on the data, and the choices behind each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentmap.report.records import Record

FEWEST = 6  # rows, under which a middle and a curve say no more than the rows themselves
_VERBS = {"added": "adding ", "left_out": "leaving out ", "sample": "the sample "}


class Specifications(NamedTuple):
    """The rows that count for one estimate, each set of choices once.

    Attributes:
        rows: `estimate`, `error` and `choices`, a tuple of phrases, sorted by the estimate.
        shift: The largest move from the baseline.
        cause: The choice that moves the estimate most.
    """

    rows: pd.DataFrame
    shift: float
    cause: str

    @property
    def span(self) -> tuple[float, float]:
        return self.rows["estimate"].iloc[0], self.rows["estimate"].iloc[-1]

    @property
    def middle(self) -> tuple[float, float] | None:
        """The middle 90% of the rows, if they are enough."""
        return tuple(self.rows["estimate"].quantile([0.05, 0.95])) if len(self.rows) >= FEWEST else None


def specifications(name: str, studies: Mapping[str, Record]) -> Specifications | None:
    """From studies that have `moves`. Rows on a model's own targets are no way to estimate on the data."""
    counted = [
        (rows, study)
        for study in studies.values()
        if f"{name}_true" not in study.tables["study"] and len(rows := _counted(name, study))
    ]
    if not counted:
        return None
    rows, study = max(counted, key=lambda pair: pair[0]["shift"].abs().max())
    farthest = rows.loc[rows["shift"].abs().idxmax()]
    effects = study.tables.get("effects", pd.DataFrame(columns=["parameter", "share"]))
    effects = effects[effects["parameter"] == name].dropna(subset="share")
    cause = " and ".join(farthest["choices"])
    if len(farthest["choices"]) > 1 and len(effects):
        cause = "adding {0[group]} ({0[share]:.0%} of the spread)".format(effects.loc[effects["share"].idxmax()])
    every = pd.concat([rows for rows, _ in counted]).drop_duplicates("choices")
    return Specifications(every.sort_values("estimate", kind="stable", ignore_index=True), farthest["shift"], cause)


def _counted(name: str, study: Record) -> pd.DataFrame:
    """The rows within the study's span; if they are more than it counted, those with the largest errors go."""
    table, moves, label = study.tables["study"], study.tables["moves"].set_index("parameter"), study.facts["labels"][0]
    if name not in moves.index:
        return pd.DataFrame()
    move, errors = moves.loc[name], table[f"{name}_std_error"]
    table = table[table["trusted"] & table[name].between(move["lowest"], move["highest"]) & ~np.isinf(errors)]
    table = table.loc[errors[table.index].sort_values(kind="stable").index[: move["counted"]]]
    texts = table[label].fillna("").astype(str)
    parts = texts.str.split(" + ", regex=False) if study.facts["name"] == "subsets" else texts.map(lambda text: [text])
    verb = _VERBS.get(label, f"{label} = ")
    return pd.DataFrame(
        {
            "estimate": table[name],
            "shift": table[name] - move["reference"],
            "error": np.hypot(table[f"{name}_std_error"].fillna(0.0), table[f"{name}_approximation_error"]),
            "choices": parts.map(lambda some: tuple(verb + part for part in some if part)),
        }
    )
