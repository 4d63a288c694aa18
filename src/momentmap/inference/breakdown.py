"""How wrong the moments would have to be to overturn a conclusion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.results import Result, text_table
from momentmap.inference.hypotheses import gaps_of
from momentmap.inference.result import Estimate

if TYPE_CHECKING:
    import pandas as pd

MEANING = (
    "The breakdown is by how many of its standard errors every targeted moment would have to be wrong, each in the "
    "worst direction, for the 95% interval to reach the threshold."
)


@dataclass(frozen=True, repr=False, eq=False)
class Breakdown(Result):
    """For each free parameter and outcome, the misspecification at which its conclusion flips.

    Attributes:
        table: A row for each, with `estimate`; `margin`, half its 95% interval; `worst_bias`, if each moment is off
            by one standard error; `moment`, the one that adds most to that; `threshold`; and `breakdown`.
    """

    table: "pd.DataFrame"

    @property
    def numbers(self) -> dict[str, float]:
        return dict(zip(self.table["parameter"], self.table["breakdown"].tolist(), strict=True))

    def at(self, thresholds: Mapping[str, float]) -> "Breakdown":
        """The same for conclusions about these thresholds, and about zero for the other estimates."""
        table, limits = self.table, np.zeros(len(self.table))
        places = locate(thresholds, list(table["parameter"]), "free parameter or outcome", "the thresholds")
        try:
            limits[places] = np.asarray_chkfinite(list(thresholds.values()), dtype=float)
        except (TypeError, ValueError):
            raise MomentmapError(f"The thresholds are {dict(thresholds)}. Give a finite number for each.") from None
        room = (table["estimate"] - limits).abs() - table["margin"]
        return Breakdown(table.assign(threshold=limits, breakdown=(room / table["worst_bias"]).where(room > 0, 0.0)))

    def to_frame(self) -> "pd.DataFrame":
        return self.table.copy()

    def summary(self) -> str:
        shown = self.table[["parameter", "estimate", "threshold", "breakdown", "moment"]]
        return f"{text_table(shown.rename(columns={'moment': 'weakest moment'}))}\n{MEANING}"


def breakdown(estimate: Estimate, thresholds: Mapping[str, float] | None = None) -> Breakdown:
    """The misspecification of the moments at which each estimate stops being significantly above or below a value.

    If the model may miss each moment j by c of its standard errors se_j, an estimate with sensitivities L_j is biased
    by at most c sum_j |L_j| se_j (Armstrong and Kolesár 2021). The breakdown is the c at which the 95% interval,
    widened by that bias, reaches the threshold. It is zero if the interval already holds it.

    It takes the sensitivities to be constant, which holds less well the larger c is.

    Args:
        thresholds: By name, the values that the conclusions are about. By default zero, so that they are about signs.
    """
    import pandas as pd

    gaps_of(estimate, "The breakdown")
    moments, biases = estimate.influence.biases()
    values, identified = estimate.parameters | estimate.outcomes, ~estimate.solution.unidentified
    table = {
        "parameter": estimate.estimated,
        "estimate": [values[name] for name in estimate.estimated],
        "margin": list(estimate.margins.values()),
        "worst_bias": np.where(identified, biases.sum(axis=1), np.inf),
        "moment": np.where(identified, np.array(moments)[biases.argmax(axis=1)], ""),
    }
    return Breakdown(pd.DataFrame(table)).at(thresholds or {})
