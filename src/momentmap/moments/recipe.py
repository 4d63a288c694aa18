"""Named statistics with one treatment of the data: what turns a panel into moments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isnan
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.counts import MOST_MOMENTS, require_at_most
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import SINGULAR
from momentmap.core.names import canonical, listed, locate, require_distinct, suggestion
from momentmap.core.shares import ONE_CLUSTER_ONLY, Shares
from momentmap.core.targets import Targets
from momentmap.moments.config import known_keys, policy_functions_from, statistic_from, winsorising_from
from momentmap.moments.covariance import Influence, bootstrap
from momentmap.moments.dependence import Dependence
from momentmap.moments.panel import Panel
from momentmap.moments.sample import Sample
from momentmap.moments.statistics import Statistic
from momentmap.moments.variables import Variables
from momentmap.moments.weighted import ROUNDING
from momentmap.moments.winsorising import Winsorising

if TYPE_CHECKING:
    import pandas as pd

LARGEST_KEPT_BLOCK = 4_000_000  # floats: glibc stops adapting at 32 MiB
_METHODS = ("influence", "bootstrap")


@dataclass(frozen=True)
class Recipe:
    """How to measure moments, on real and simulated panels alike.

    Attributes:
        statistics: The statistic behind each moment's name.
        winsorise: The rule by which each variable is winsorised, if any.
        within: Whether each variable, once winsorised, loses its unit's mean and gains the overall mean.
    """

    statistics: Mapping[str, Statistic]
    winsorise: Winsorising | None = None
    within: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.statistics, Mapping) or not self.statistics:
            raise MomentmapError("A recipe needs named statistics, as in {'mean_profit': Mean('profit')}.")
        if not isinstance(self.within, bool):
            raise MomentmapError(f"within is {self.within!r}. Give true or false.")
        require_at_most(len(self.statistics), MOST_MOMENTS, "moments", "Use wider bins, or leave some out.")
        require_distinct(self.statistics, "moment", "the recipe")
        statistics = {str(name): statistic_from(name, entry) for name, entry in self.statistics.items()}
        object.__setattr__(self, "statistics", statistics)
        object.__setattr__(self, "winsorise", winsorising_from(self.winsorise))

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """A recipe from plain values: `{moments: {NAME: {mean: profit}}, winsorise: {iqr: 5}, within: true}`."""
        if not isinstance(config, Mapping):
            raise MomentmapError(f"The recipe is given as {config!r}. Give a mapping with the key 'moments'.")
        options = known_keys(config, ("moments", "policy_functions", "winsorise", "within"), "the recipe")
        moments, entry = options.pop("moments", {}), options.pop("policy_functions", None)
        if entry is None:
            return cls(moments, **options)
        coefficients = policy_functions_from(entry)
        return cls(moments, **options).including(coefficients) if moments else cls(coefficients, **options)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.statistics)

    @property
    def definitions(self) -> dict[str, str]:
        """A line for each moment, equal between two recipes when they measure it the same way."""
        treatment = [self.winsorise.describe()] if self.winsorise else []
        treatment += ["within units"] if self.within else []
        return {
            name: "; ".join([statistic.describe(), *(treatment if statistic.is_treated else [])])
            for name, statistic in self.statistics.items()
        }

    def including(self, statistics: Mapping[str, Statistic]) -> Self:
        """The recipe with more statistics. One whose name it already has replaces the old one."""
        spelled = {canonical(name): name for name in self.names}
        added = {spelled.get(canonical(name), name): statistic for name, statistic in statistics.items()}
        return replace(self, statistics={**self.statistics, **added})

    def measure(self, panel: Panel) -> dict[str, float]:
        """Every moment's value; NaN for one that is undefined. An absent column is an error."""
        sample = self._sample(panel)
        return {name: sample.measure(statistic) for name, statistic in self.statistics.items()}

    def targets(
        self,
        panel: Panel,
        covariance: Literal["influence", "bootstrap"] = "influence",
        rounds: int = 200,
        seed: int = 0,
    ) -> Targets:
        """The moments with their clustered covariance. One that cannot be measured is left out with a note."""
        import pandas as pd

        method = _METHODS[locate([covariance], _METHODS, "method", "the covariance option")[0]]
        sample = self._sample(panel)
        dependence = Dependence.of(panel)
        values, effective, notes, used = self._measurable(sample, dependence)
        statistics = [self.statistics[name] for name in values]
        terms: list[Array] = []
        if method == "influence":
            terms = Influence(sample, dependence).shares(statistics)
            entries = dependence.combined(terms, list(values))
        else:
            draws = bootstrap(sample, statistics, dependence, rounds, seed)
            deviations = _scaled_deviations(draws, list(values), notes)
            entries = deviations.T @ deviations
        matrix = pd.DataFrame(entries, index=list(values), columns=list(values))

        exact = [name for name, value in values.items() if not matrix.at[name, name] > (ROUNDING * value) ** 2]
        if exact:
            notes.append(
                f"Left out {listed(exact)}: no sampling error can be measured, as when a variable is constant."
            )
        values = _at_least_one({name: value for name, value in values.items() if name not in exact}, notes)
        kept = [term[:, matrix.columns.isin(values)] for term in terms]
        clusters = dependence.clusters(used)
        pieces, what = (clusters, "clusters") if method == "influence" else (len(deviations), "bootstrap rounds")
        if not dependence.is_one_way and _is_indefinite(matrix.loc[list(values), list(values)].to_numpy()):
            notes.append(
                "The covariance is not positive definite, as happens when a way of clustering has few clusters. "
                "Target fewer moments, or cluster in one way."
            )
        elif dependence.is_one_way and pieces <= len(values):
            notes.append(f"The covariance of {len(values)} moments is singular: there are only {pieces} {what}.")
        targets = Targets.of(
            values,
            covariance=matrix,
            observations=self.observations(panel, used),
            clusters=min(clusters, pieces),
            shares=Shares.of(dependence.labels, kept, dependence.signs) if kept else None,
            definitions={name: line for name, line in self.definitions.items() if name in values},
            notes=[*notes, *sample.notes, *filter(None, [panel.weights_note])],
        )
        return replace(targets, effective_clusters=np.array([effective[name] for name in values]))

    def observations(self, panel: Panel, used: Mask | bool = False) -> int:
        """The sample's size: the rows with weight that have a value in some column of the recipe, or are `used`."""
        read = {name for statistic in self.statistics.values() for f in statistic.formulas() for name in f.columns}
        present = np.broadcast_to(used, len(panel))
        for column in (panel[name] for name in read if name in panel):
            present = present | (column != "" if column.dtype == object else ~np.isnan(column))
        return int(np.count_nonzero(present & panel.has_weight))

    def resampled(self, panel: Panel, rounds: int = 200, seed: int = 0) -> "pd.DataFrame":
        """A row for each round of a cluster bootstrap, and a column for each moment that the panel can measure."""
        import pandas as pd

        sample = self._sample(panel)
        dependence = Dependence.of(panel)
        names = list(self._measurable(sample, dependence)[0])
        draws = bootstrap(sample, [self.statistics[name] for name in names], dependence, rounds, seed)
        return pd.DataFrame(draws, columns=names).rename_axis("round")

    def _sample(self, panel: Panel) -> Sample:
        if not isinstance(panel, Panel):
            raise MomentmapError(
                f"A recipe measures a Panel, not a {type(panel).__name__}. Use Panel.from_frame or Panel.balanced."
            )
        _keep_freed_memory(len(panel))
        return Sample(Variables(panel), panel.weight, self.winsorise, self.within)

    def _measurable(
        self, sample: Sample, dependence: Dependence
    ) -> tuple[dict[str, float], dict[str, float], list[str], Mask]:
        """The moments that have a value, their effective clusters, notes on the others, and the rows that are used."""
        panel = sample.variables.panel
        used = np.zeros(len(panel), dtype=bool)
        values: dict[str, float] = {}
        effective: dict[str, float] = {}
        left_out: dict[str, list[str]] = {}
        for name, statistic in self.statistics.items():
            absent = [column for column in statistic.columns() if column not in panel]
            if absent:
                reason = f"the panel has no column '{absent[0]}'{suggestion(absent[0], panel.columns)}"
            elif len(rows := sample.rows(statistic)) == 0:
                reason = "no row has all the values and lags needed"
            elif dependence.clusters(rows.kept) < 2:
                reason = "only one cluster has the values needed"
            elif isnan(value := sample.measure(statistic)):
                reason = "undefined, because a value is infinite, a variable is constant or regressors are collinear"
            else:
                values[name] = value
                exposure = statistic.exposure(rows) * (1.0 if rows.weight is None else rows.weight)
                effective[name], used[rows.kept] = dependence.effective_clusters(exposure, rows.kept), True
                continue
            left_out.setdefault(reason, []).append(name)
        notes = [f"Left out {listed(names)}: {reason}." for reason, names in left_out.items()]
        if lonely := [name for name, count in effective.items() if count < ONE_CLUSTER_ONLY]:
            notes.append(f"{listed(lonely)} rests on one cluster, so its standard error is far too small.")
        return _at_least_one(values, notes), effective, notes, used


def _keep_freed_memory(rows: int) -> None:
    """Allocate and free one large block, untouched, which tells glibc to keep freed blocks up to that size.

    Otherwise it hands each temporary array back to the system, and page faults take three quarters of a measurement.
    """
    np.empty(min(32 * rows, LARGEST_KEPT_BLOCK))


def _is_indefinite(covariance: Array) -> bool:
    scale = np.sqrt(covariance.diagonal())
    return bool(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < SINGULAR)


def _at_least_one(values: dict[str, float], notes: list[str]) -> dict[str, float]:
    if not values:
        raise MomentmapError(f"No moment can be measured on this panel. {' '.join(notes)} Check the columns named.")
    return values


def _scaled_deviations(draws: Array, names: list[str], notes: list[str]) -> Array:
    """The matrix D whose D'D is the covariance of the complete rounds. Adds a note on any other rounds."""
    undefined = np.isnan(draws)
    complete = draws[~undefined.any(axis=1)]
    culprits = listed(name for name, failed in zip(names, undefined.T, strict=True) if failed.any())
    if len(complete) < 2:
        raise MomentmapError(f"Almost every bootstrap round leaves {culprits} undefined. Leave them out of the recipe.")
    if culprits:
        notes.append(f"Left out {len(draws) - len(complete)} bootstrap rounds in which {culprits} had no value.")
    return (complete - complete.mean(axis=0)) / np.sqrt(len(complete) - 1)
