"""Indirect inference: the estimates of a simple likelihood as the moments that a structural model must match."""

from dataclasses import dataclass
from functools import lru_cache
from math import nan

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.direct.copies import Copier, refitted
from momentmap.direct.fit import Fit
from momentmap.direct.model import DirectModel
from momentmap.moments import Panel
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.rows import Rows
from momentmap.moments.statistics import Statistic


def auxiliary(model: DirectModel, prefix: str = "") -> dict[str, Statistic]:
    """A statistic for each parameter of a `Likelihood` or of `Conditions`, to put in a `Recipe`.

    The model is fitted to each panel that the recipe measures, real or simulated, and need not be true of either.

    Args:
        model: The auxiliary model. It sees the panel as it is, without the recipe's winsorising and demeaning.
        prefix: Goes before each parameter's name.
    """
    if not isinstance(model, DirectModel):
        raise MomentmapError(f"The auxiliary model is a {type(model).__name__}. Give a Likelihood or Conditions.")
    return {prefix + name: _Estimated(model, position) for position, name in enumerate(model.space.names)}


@dataclass(frozen=True)
class _Estimated(Statistic):
    model: DirectModel
    position: int

    is_treated = False

    def formulas(self) -> tuple[Formula, ...]:
        return (parse("1"),)  # every row is offered, and the model chooses its own

    def columns(self) -> tuple[str, ...]:
        return tuple(self.model.columns)

    def describe(self) -> str:
        function = getattr(self.model.function, "__name__", "a function")
        return f"{self.model.space.names[self.position]} by {self.model.method} of {function}"

    def evaluate(self, rows: Rows) -> float:
        fit = self._fit(rows)
        return nan if fit is None else float(fit.theta[self.position])

    def influence(self, rows: Rows) -> Array:
        fit = self._fit(rows)
        if fit is None or fit.influence is None:
            raise MomentmapError("The auxiliary model has no influence function. Use covariance='bootstrap'.")
        shares = fit.influence[rows.kept, self.position]
        return shares * (len(rows) if rows.weight is None else rows.weight.sum() / rows.weight)

    def _fit(self, rows: Rows) -> Fit | None:
        """One fit serves all parameters. None in a bootstrap round that has no estimate."""
        if self.model not in rows.fits:
            own = 1.0 if rows.panel.weight is None else rows.panel.weight[rows.kept]
            if rows.weight is None or (rows.weight == own).all():
                rows.fits[self.model] = _estimated(self.model, rows.panel)
            else:
                copier = _copier(self.model, rows.panel)
                cells = copier.fit.problem.dependence.cells
                counts = np.zeros(cells.max() + 1)  # by cell, since a lag can reach a row without weight
                counts[cells[rows.kept]] = np.round(rows.weight / own)
                resample = copier.resample(counts[cells])
                try:
                    rows.fits[self.model] = _regular(refitted(copier.fit, *resample))
                except MomentmapError:
                    rows.fits[self.model] = None
        return rows.fits[self.model]


def _estimated(model: DirectModel, panel: Panel) -> Fit:
    try:
        return _regular(model.fit(panel))
    except MomentmapError as error:
        raise MomentmapError(f"In the auxiliary model: {error}") from None


@lru_cache(maxsize=4)  # every round of a bootstrap asks for the same
def _copier(model: DirectModel, panel: Panel) -> Copier:
    return Copier(_estimated(model, panel))


def _regular(fit: Fit) -> Fit:
    """An estimate on a bound, or on a ridge, would not follow the structural parameters."""
    if fit.pinned.any():
        names = np.array(fit.problem.names(fit.problem.free))[fit.pinned]
        raise MomentmapError(f"The estimate of {listed(names)} is on a bound. Widen its bounds.")
    if len(fit.flat) or not (fit.converged and fit.is_regular):
        raise MomentmapError("The search found no single maximum. Choose a simpler model, or give it a start.")
    return fit
