"""Results as the first release stored them, brought up to date."""

from typing import Any

import numpy as np
import pandas as pd

Facts = dict[str, Any]
Tables = dict[str, pd.DataFrame]


def migrated(kind: str, facts: Facts, tables: Tables) -> tuple[Facts, Tables]:
    """That release knew only SMM, and did not store which model a result is about."""
    facts = facts | {"model": ""}
    if kind == "estimate":
        provenance = (
            "The training set has {training[size]:,} draws, of which {training[usable]:,} are usable (hash "
            "{training[hash]}). The surrogate is {surrogate}, and the weights are {weights}."
        ).format(**facts)
        facts |= {"statistics": [], "exact": facts["method"] != "surrogate", "provenance": provenance}
    if "moves" in tables:
        moves = [_of_trusted_rows(move, tables["study"], facts["labels"][0]) for _, move in tables["moves"].iterrows()]
        tables = tables | {"moves": pd.DataFrame(moves)}
        if tables["moves"]["untrusted"].any():
            facts["warnings"] = [*facts["warnings"], "The sentences above count untrusted rows. The verdicts do not."]
    return facts, tables


def _of_trusted_rows(move: pd.Series, study: pd.DataFrame, label: str) -> dict[str, Any]:
    """Its moves and spans counted untrusted and unidentified rows."""
    name, rows = move["parameter"], study.dropna(subset="objective")
    lost = np.isinf(rows[f"{name}_std_error"])
    values = rows.loc[rows["trusted"] & ~lost, name]
    shifts = values - move["reference"]
    return dict(move) | {
        "lowest": values.min(),
        "highest": values.max(),
        "rows": len(rows),
        "counted": len(values),
        "untrusted": int((~rows["trusted"]).sum()),
        "unidentified": int(lost.sum()),
        "moved": move["moved_and_trusted"],
        "suspected": move["moved"] - move["moved_and_trusted"],
        "shift": shifts[shifts.abs().idxmax()] if move["moved_and_trusted"] else np.nan,
        "unidentified_by": f"the row '{rows.loc[lost, label].iloc[0]}'" if lost.any() else "",
    }
