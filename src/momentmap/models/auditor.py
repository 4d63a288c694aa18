"""The auditor model of Bertomeu, Liang and Marinovic's primer: each year a client keeps its auditor or switches.

Keeping pays `keep + tenure x + loyalty s + loyal_tenure x s`, where x is the auditor's tenure and s is 1 for a loyal
client, which the data do not show. Switching pays nothing, and resets tenure to 1.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.direct import Column
from momentmap.discrete import Choices
from momentmap.discrete.histories import Histories
from momentmap.moments import Panel
from momentmap.moments.cells import described_rows

# The sign of loyalty says which type is called loyal. Without it the two could swap names.
BOUNDS = {
    "keep": (-10.0, 10.0),
    "tenure": (-2.0, 2.0),
    "loyalty": (0.0, 10.0),
    "loyal_tenure": (-2.0, 2.0),
    "loyal_share": (0.0, 1.0),
}
TRUTH = {"keep": 1.0, "tenure": -0.2, "loyalty": 2.0, "loyal_tenure": 0.05, "loyal_share": 0.4}
START = {"keep": 0.0, "tenure": 0.0, "loyalty": 1.0, "loyal_tenure": 0.0, "loyal_share": 0.5}
LONGEST = 200  # years of tenure


def auditor_model(
    *,
    discount: float = 0.9,
    longest_tenure: int = 10,
    method: Literal["nfxp", "npl", "hotz_miller", "renewal"] = "npl",
    clients: int = 2000,
    years: int = 20,
) -> Choices:
    """The model. The panel's unit is a client and its period a year.

    Args:
        discount: The yearly discount factor.
        longest_tenure: The years beyond which tenure no longer matters.
        method: How EM values the future: by solving (nfxp), by the model's latest choice probabilities (npl), or by
            frequencies weighted with each client's posterior (hotz_miller, renewal).
        clients: The size of a simulated sample.
        years: Its length.
    """
    if not 2 <= longest_tenure <= LONGEST:
        raise MomentmapError(f"longest_tenure is {longest_tenure:,}. Give from 2 to {LONGEST} years.")
    tenure = np.arange(1.0, longest_tenure + 1)
    moves_to = np.eye(longest_tenure)
    next_year = np.minimum(np.arange(longest_tenure) + 1, longest_tenure - 1)
    return Choices(
        partial(_payoffs, tenure=tenure),
        {"keep": moves_to[next_year], "switch": moves_to[np.zeros_like(next_year)]},
        BOUNDS,
        discount=discount,
        method=method,
        type_shares="loyal_share",
        coding=_Engagements(longest_tenure),
        columns={"tenure": Column(low=1, whole=True), "switch": Column(values=(0, 1))},
        start=START,
        truth=TRUTH,
        sample_size=(clients, years),
        long_run=partial(_long_run, tenure=tenure),
    )


def _payoffs(theta: dict[str, float], loyal: int, tenure: Array) -> dict[str, Array | float]:
    level, slope = theta["keep"] + loyal * theta["loyalty"], theta["tenure"] + loyal * theta["loyal_tenure"]
    return {"keep": level + slope * tenure, "switch": 0.0}


def _long_run(mass: Array, tenure: Array) -> dict[str, float]:
    return {"switching_rate": mass[:, 1].sum(), "mean_tenure": mass.sum(axis=(0, 1)) @ tenure}


@dataclass(frozen=True)
class _Engagements:
    longest_tenure: int

    def read(self, panel: Panel) -> Histories:
        tenure, switched = np.minimum(panel["tenure"], self.longest_tenure), panel["switch"]
        implied = np.where(panel.lag(switched) == 1, 1, np.minimum(panel.lag(tenure) + 1, self.longest_tenure))
        if (broken := np.abs(tenure - implied) > 0).any():
            raise MomentmapError(
                f"The tenure does not follow from the year before in {described_rows(panel, broken)}. It must rise by "
                "one, or be 1 in the year after switch is 1."
            )
        return Histories(tenure - 1, switched)

    def written(self, histories: Histories) -> dict[str, Array]:
        return {"tenure": histories.state + 1, "switch": histories.choice}
