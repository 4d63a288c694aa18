"""The keys that a model's function takes: constants, and other bounds for its parameters."""

from collections.abc import Mapping
from math import inf
from numbers import Real

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.parameters import Bounds, interval

Parameters = Mapping[str, tuple[float, tuple[float, float]]]  # each one's default and bounds


def require_between(name: str, value: object, low: float = -inf, high: float = inf, *, from_low: bool = False) -> None:
    """Both ends are excluded, the lower one unless `from_low`."""
    if isinstance(value, Real) and (low < float(value) < high or (from_low and value == low)):
        return
    lower = "" if low == -inf else f" of {low:g} or more" if from_low else f" above {low:g}"
    upper = "" if high == inf else f"{lower and ' and'} below {high:g}"
    raise MomentmapError(f"{name} is {value!r}. Give a finite number{lower}{upper}.")


def bounds_and_truth(parameters: Parameters, changed: Bounds | None) -> tuple[Bounds, dict[str, float]]:
    """The box, with the other bounds that data on another scale need, and the defaults that lie in it."""
    if not isinstance(changed := changed or {}, Mapping):
        raise MomentmapError(f"bounds is {changed!r}. Give a mapping such as {{NAME: [LOWER, UPPER]}}.")
    names, bounds = list(parameters), {name: pair for name, (_, pair) in parameters.items()}
    for place, pair in zip(locate(changed, names, "parameter", "the model's bounds"), changed.values(), strict=True):
        bounds[names[place]] = interval(names[place], pair)
    defaults = {name: default for name, (default, _) in parameters.items()}
    return bounds, {name: value for name, value in defaults.items() if bounds[name][0] <= value <= bounds[name][1]}
