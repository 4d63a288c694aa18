"""The household as a momentmap model."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import inf, isfinite
from numbers import Real
from typing import Any

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.models.lifecycle.economy import AGES, Calibration, Preferences
from momentmap.models.lifecycle.grid import Precision, build_grid
from momentmap.models.lifecycle.moments import measure
from momentmap.models.lifecycle.population import population
from momentmap.models.lifecycle.simulation import lives
from momentmap.models.lifecycle.solver import solve

BOUNDS = {"risk_aversion": (1.01, 20.0), "discount_factor": (0.5, 1.0), "participation_cost": (0.0, 0.25)}

PRECISIONS = {
    "default": Precision(
        cash=64, wealth=40, z=16, averages=8, benefits=32, shares=5,
        market_nodes=3, calm_nodes=3, shock_nodes=5, households=16_384,
    ),
    "high": Precision(
        cash=128, wealth=64, z=32, averages=12, benefits=64, shares=6,
        market_nodes=3, calm_nodes=3, shock_nodes=7, households=65_536,
    ),
}  # fmt: skip

# By the last word of a constant's name. A mistake such as 14.6 for 14.6% must not pass as a calibration.
_RANGES = {
    "probability": (0.0, 0.999),
    "mortality": (0.0, 0.999),
    "persistence": (0.0, 1.0),
    "indexation": (0.0, 1.0),
    "sd": (0.0, 2.0),
    **dict.fromkeys(("interest", "return", "growth", "mean"), (-1.0, 1.0)),
}


def lifecycle_model(*, precision: str = "default", calibration: Mapping[str, Any] | None = None) -> Model:
    """Consumption and portfolio choice over a life, with countercyclical income risk and a cost of holding stocks.

    Args:
        precision: "default" or "high".
        calibration: Other values for some of the constants, by name.
    """
    constants, sizes = calibration_with(calibration), named_precision(precision)
    return Model(partial(population_moments, calibration=constants, precision=sizes), BOUNDS)


def population_moments(
    theta: dict[str, float], seed: int, *, calibration: Calibration, precision: Precision
) -> dict[str, float]:
    preferences, grid = Preferences(**theta), build_grid(precision)
    policies, years = solve(preferences, calibration, precision), population(calibration, precision, seed)
    simulated = lives(policies, years, grid.cash, preferences.participation_cost)
    return measure(simulated, calibration.mortality, grid.wealth)


def named_precision(name: str) -> Precision:
    return list(PRECISIONS.values())[locate([name], list(PRECISIONS), "precision", "the life-cycle model")[0]]


def calibration_with(changes: Mapping[str, Any] | None) -> Calibration:
    changes = {} if changes is None else changes
    if not isinstance(changes, Mapping):
        raise MomentmapError(f"The calibration is {changes!r}. Give names and values, as in {{'interest': 0.01}}.")
    names = [
        Calibration._fields[place] for place in locate(changes, Calibration._fields, "constant", "the calibration")
    ]
    checked: dict[str, Any] = {
        name: _checked(name, value) for name, value in zip(names, changes.values(), strict=True) if value is not None
    }
    return Calibration(**checked)


def _checked(name: str, value: Any) -> Any:
    if name == "retirement_age":
        if value not in AGES[1:]:
            raise MomentmapError(
                f"In the calibration, {name} is {value!r}. Give a whole age from {AGES[1]} to {AGES[-1]}."
            )
        return int(value)
    return _mortality(value) if name == "mortality" else _number(name, value)


def _mortality(chances: Any) -> tuple[float, ...]:
    chances = chances.tolist() if hasattr(chances, "tolist") else chances
    if not isinstance(chances, Sequence) or len(chances) != len(AGES):
        raise MomentmapError(
            f"mortality is not a list of {len(AGES)} numbers. Give the chance of dying within a year at each age from "
            f"{AGES[0]} to {AGES[-1]}."
        )
    return tuple(_number("mortality", chance) for chance in chances)


def _number(name: str, value: Any) -> float:
    low, high = _RANGES.get(name.rpartition("_")[2], (-inf, inf))
    if not (isinstance(value, Real) and isfinite(value) and low <= float(value) <= high):
        wanted = f"a number from {low:g} to {high:g}" if isfinite(low) else "a finite number"
        raise MomentmapError(f"In the calibration, {name} is {value!r}. Give {wanted}.")
    return float(value)
