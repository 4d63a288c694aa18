"""A direct model on one panel: its inputs checked once, and turned from names into arrays."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.calibration import Calibration
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed, locate
from momentmap.core.parameters import ParameterSpace, interval
from momentmap.direct.calling import called, named, real
from momentmap.direct.columns import require_columns
from momentmap.direct.constrained import Region
from momentmap.direct.options import Correction, Options
from momentmap.moments import Panel
from momentmap.moments.cells import described_rows
from momentmap.moments.dependence import Dependence
from momentmap.moments.formulas import parse
from momentmap.moments.variables import Variables

if TYPE_CHECKING:
    from momentmap.direct.fit import Fit
    from momentmap.direct.model import DirectModel

POINTS = 48  # that are scattered for each parameter, at one evaluation each


@dataclass(frozen=True, eq=False)
class Problem:
    """An *observation* is a row that counts, or a unit if the model gives one value for each.

    Vectors of parameters span the model's `whole_space`. Those of the first stage, like the fixed ones, have equal
    `lower` and `upper` bounds.

    Attributes:
        data: What the model's functions get.
        selected: The rows that the model asks for.
        first: The first stage's fit.
        near: A guess at the estimate, to try before the start.
        repeats: How often a bootstrap round drew each row, if the panel's weights stand for that.
    """

    model: "DirectModel"
    panel: Panel
    options: Options
    data: Any
    selected: Mask
    lower: Array
    upper: Array
    first: "Fit | None"
    near: Mapping[str, float]
    repeats: Array | None
    calibration: Calibration

    @classmethod
    def of(
        cls, model: "DirectModel", panel: Panel, options: Options, near: dict[str, float], repeats: Array | None = None
    ) -> Self:
        model.kind_of_errors(options.errors)
        require_columns(panel, model.columns)
        calibration = Calibration.of(options.calibrated, options.calibrated_covariance, model.space, options.fixed)
        lower, upper = _box(model.space, options, calibration)
        first = None
        if model.first_stage is not None:
            first = model.first_stage.fit(panel, Options(), near, repeats)
            lower, upper = np.append(lower, first.theta), np.append(upper, first.theta)
        data = panel if model.prepare is None else called("prepare", model.prepare, panel)
        return cls(
            model,
            panel,
            options,
            data,
            selected_rows(model.rows, panel),
            lower,
            upper,
            first,
            near,
            repeats,
            calibration,
        )

    def holding(self, values: Mapping[str, float], near: Mapping[str, float]) -> Self:
        """The same problem with further parameters fixed, and without preparing the data again."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for position, value in self.model.space.positioned(values).items():
            lower[position] = upper[position] = value
        options = replace(self.options, fixed={**self.options.fixed, **values}, starts=1)
        return replace(self, options=options, lower=lower, upper=upper, near=near)

    def on(self, panel: Panel, data: Any) -> Self:
        """The same problem on some of its units, with the first stage as it is."""
        return replace(self, panel=panel, data=data, selected=selected_rows(self.model.rows, panel), repeats=None)

    @property
    def space(self) -> ParameterSpace:
        return self.model.whole_space

    @property
    def free(self) -> Mask:
        return self.lower < self.upper

    def names(self, chosen: Mask) -> list[str]:
        return [name for name, is_chosen in zip(self.space.names, chosen, strict=True) if is_chosen]

    @cached_property
    def used(self) -> Mask:
        """The rows that count: selected, and of some weight."""
        return self.selected & self.panel.has_weight

    @cached_property
    def places(self) -> Indices:
        """The row of each observation; of a unit, its first that counts."""
        rows = np.flatnonzero(self.used)
        return rows if self.model.per == "row" else rows[np.diff(self.panel.codes("unit")[rows], prepend=-1) > 0]

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def weight(self) -> Array | None:
        """Of each observation, with mean one."""
        if self.panel.weight is None:
            return None
        if self.model.per == "unit":
            self._require_constant(self.panel.weight, "weight")
        return self.panel.weight[self.places] / self.panel.weight[self.places].mean()

    def total(self, values: Array) -> Array:
        """The weighted sum over observations, which are the last axis."""
        return values.sum(axis=-1) if self.weight is None else values @ self.weight

    def mean(self, values: Array) -> float:
        """Over the observations, if there is a value for each; otherwise over whatever there is."""
        if values.ndim == 1 and len(values) in self._choosers:
            return float(self.total(values[self._choosers[len(values)]]) / len(self))
        return float(values.mean())

    def by_row(self, values: Array) -> Array:
        """Weighted contributions as [row of the panel, k], from values as [k, observation]."""
        weighted = values if self.weight is None else values * self.weight
        if len(self) == len(self.panel):
            return weighted.T
        rows = np.zeros((len(values), len(self.panel)))
        rows[:, self.places] = weighted
        return rows.T

    @cached_property
    def involved(self) -> Mask:
        """The rows that count in any stage."""
        return self.used if self.first is None else self.used | self.first.problem.involved

    @cached_property
    def dependence(self) -> Dependence:
        dependence = Dependence.of(self.panel)
        if dependence.clusters(self.involved) < 2:
            raise MomentmapError("The rows that count lie in one cluster. Give more units, or smaller clusters.")
        if self.model.per == "unit":
            self._require_constant(dependence.cells, "cluster")
        return dependence

    @cached_property
    def clusters(self) -> int:
        """The number of independent pieces of the sample."""
        if self.repeats is not None:
            return Dependence.of(replace(self.panel, weight=None)).clusters()
        return self.dependence.clusters(self.involved)

    def shares(self, contributions: Array, correction: Correction) -> list[Array]:
        """For each term of `dependence`, the matrix S such that the covariance of the sums is sum(sign S'S)."""
        if self.repeats is not None:  # a cluster that was drawn twice has twice the variance, not four times
            contributions = contributions / np.sqrt(np.maximum(self.repeats, 1))[:, None]
        sums = self.dependence.summed(contributions)
        if correction == "regression":
            sums = sums * np.sqrt((len(self) - 1) / (len(self) - self.free.sum()))
        occupied = [] if correction == "none" else [self.dependence.occupied(self.involved)]
        return self.dependence.shares_of_sums(sums, occupied)

    def call(self, role: str, function: Callable[..., Any], theta: Array) -> Any:
        if self.space.constraints and (breach := self.space.breach(theta)):
            raise ModelFailure(f"the parameters are {breach}")
        return called(role, function, self.space.named(theta), self.data)

    def region(self, theta: Array) -> Region:
        return Region(self.space, theta, self.free, self.lower[self.free], self.upper[self.free])

    def allowed(self, theta: Array) -> Array:
        """The nearest parameters within the bounds, and then within the constraints."""
        theta = np.clip(theta, self.lower, self.upper)
        theta[self.free] = self.region(theta).inside(theta[self.free])
        return theta

    def observed(self, output: Any, role: str) -> Array:
        """A value for each observation, from what one of the model's functions returned."""
        values = real(output, role)
        if values.ndim == 2 and values.size == len(self.panel) and len(values) == self._units:
            values = values.ravel()  # as (units, periods)
        if values.ndim != 1 or len(values) not in self._choosers:
            per, count = self.model.per, max(self._choosers)
            remedy = "Do not sum them." if values.size == 1 else "To use only some, name them with the model's `rows`."
            if per == "row" and values.size == self._units > 1:
                remedy = "For one value a unit, give the model per='unit'."
            raise MomentmapError(
                f"The model's {role} returned an array of shape {values.shape}, not one value for each of the "
                f"{count:,} {per}s. {remedy}"
            )
        return values[self._choosers[len(values)]]

    def starts(self) -> Iterator[Array]:
        """The first start: the guess if there is one, and then the declared start, should the guess have no value."""
        if self.near:
            yield self.allowed(np.array([self.near[name] for name in self.space.names]))
        declared = self.model.start
        if callable(declared):
            try:
                declared = named(called("start", declared, self.data), "start")
            except ModelFailure as failure:
                raise MomentmapError(f"The model has no start on this panel: {failure}. Check the data.") from None
        start = (self.lower + self.upper) / 2
        start[locate(declared, self.space.names, "parameter", "the start")] = list(declared.values())
        for position, value in self.model.space.positioned(self.options.start).items():
            start[position] = value
        yield self.allowed(start)

    def further_starts(self) -> Array:
        """Points of a Halton sequence across the bounds."""
        if self.options.starts == 1:
            return np.empty((0, len(self.lower)))
        from scipy.stats import qmc

        points = qmc.Halton(len(self.lower), rng=0).random(self.options.starts - 1)
        return np.array([*map(self.allowed, self.lower + points * (self.upper - self.lower))])

    def scattered(self, theta: Array, moved: Mask, turn: int = 0) -> Array:
        """Points that differ from `theta` in the `moved` parameters: a quarter evenly spread, and the rest in logs."""
        from scipy.stats import qmc

        lower, upper = self.lower[moved], self.upper[moved]
        shares = qmc.Halton(int(moved.sum()), rng=turn).random(POINTS * int(moved.sum()))
        unit = np.minimum(upper - lower, 1.0) / 100  # nearer to zero than this, the spread is even again
        ends = np.arcsinh(np.array([lower, upper]) / unit)
        in_logs = np.arange(len(shares))[:, None] >= len(shares) // 4
        points = np.tile(theta, (len(shares), 1))
        points[:, moved] = np.where(
            in_logs, unit * np.sinh(ends[0] + shares * (ends[1] - ends[0])), lower + shares * (upper - lower)
        )
        return np.clip(points, self.lower, self.upper)

    def first_start(self, evaluate: Callable[[Array], Array], what: str) -> Array:
        """The first of `starts` at which every observation has a finite value."""
        for start in self.starts():
            try:
                bad = ~np.isfinite(np.atleast_2d(evaluate(start))).all(axis=0)
            except ModelFailure as failure:
                cause, remedy = f": {failure}", "Give another start, or narrower bounds."
                continue
            if not bad.any():
                return start
            rows = np.zeros(len(self.panel), dtype=bool)
            rows[self.places[bad]] = True
            cause, remedy = f" in {described_rows(self.panel, rows)}", self._remedy(rows)
        for other in self.further_starts():
            try:
                if np.isfinite(evaluate(other)).all():
                    return other
            except ModelFailure:
                continue
        if not (self.options.start or self.model.start) and self.free.any():  # the middle of wide bounds may overflow
            points = self.scattered(start, self.free)
            if np.isfinite(sizes := [_size(evaluate, point) for point in points]).any():
                return points[np.argmin(sizes)]
        place = listed(f"{name} = {value:g}" for name, value in self.space.named(start).items())
        raise MomentmapError(f"{what} not finite at the start ({place}){cause}. {remedy}")

    def require_observations(self) -> None:
        if len(self) <= (free := int(self.free.sum())):
            raise MomentmapError(
                f"There are {free} parameters to estimate and only {len(self)} observations. Use more data, or fix "
                "parameters."
            )

    def _remedy(self, rows: Mask) -> str:
        blank = [name for name, values in self.panel.columns.items() if not np.isfinite(values[rows]).any()]
        if blank:
            return f"In those rows {listed(blank)} is blank. Screen them out, or name the rows that count with `rows`."
        if not np.isfinite(self.panel.lag(np.zeros(len(rows))))[rows].all() and np.ptp(self.panel.time) > 0:
            return "If they lack a lag, name the rows that count with `rows`. Otherwise give another start."
        return "Give a start at which every row is possible, and compute logs directly, as log_ndtr does."

    @cached_property
    def _units(self) -> int:
        return int(self.panel.codes("unit")[-1]) + 1

    @cached_property
    def _choosers(self) -> dict[int, Indices | slice]:
        """By the length of what a function returns, where in it the observations are."""
        owners = np.arange(len(self.panel)) if self.model.per == "row" else self.panel.codes("unit")
        if len(self) == owners[-1] + 1:
            return {len(self): slice(None)}
        offered, kept = owners[self.selected], owners[self.places]
        offered = offered[np.diff(offered, prepend=-1) > 0]
        return {len(offered): np.searchsorted(offered, kept), int(owners[-1]) + 1: kept}

    def _require_constant(self, values: np.ndarray, what: str) -> None:
        units, values = self.panel.codes("unit")[self.used], values[self.used]
        if ((np.diff(units) == 0) & (np.diff(values) != 0)).any():
            raise MomentmapError(
                f"The model gives one value for each unit, but the {what} changes within a unit. Keep it constant."
            )


def _size(evaluate: Callable[[Array], Array], theta: Array) -> float:
    try:
        return float(np.nan_to_num(np.abs(evaluate(theta)).mean(), nan=np.inf, posinf=np.inf))
    except ModelFailure:
        return np.inf


def _box(space: ParameterSpace, options: Options, calibration: Calibration) -> tuple[Array, Array]:
    intervals = {name: interval(name, pair) for name, pair in options.bounds.items()}
    lower, upper = space.lower.copy(), space.upper.copy()
    for side, corner in enumerate((lower, upper)):
        values = space.positioned({name: pair[side] for name, pair in intervals.items()})
        values |= space.positioned(options.fixed) | space.positioned(calibration.values)
        corner[list(values)] = list(values.values())
    space.require_room(space.to_unit(lower), space.to_unit(upper))
    return lower, upper


def selected_rows(rows: str | Callable[[Panel], Any] | None, panel: Panel) -> Mask:
    if rows is None:
        return np.ones(len(panel), dtype=bool)
    if isinstance(rows, str):
        values = Variables(panel)[parse(rows)]
        chosen = np.isfinite(values) & (values != 0)
    else:
        chosen = np.asarray(called("rows", rows, panel))
    if chosen.dtype != bool or chosen.shape != (len(panel),):
        raise MomentmapError(f"The model's rows must give true or false for each of the {len(panel):,} rows. Fix it.")
    if not (chosen & panel.has_weight).any():
        raise MomentmapError("None of the panel's rows is among the model's `rows`. Check the data.")
    return chosen
