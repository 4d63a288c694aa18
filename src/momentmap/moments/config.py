"""Statistics and winsorising rules from plain values, as YAML gives them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate
from momentmap.moments import statistics
from momentmap.moments.policies import policy_functions
from momentmap.moments.winsorising import ByIQR, ByQuantile, Winsorising

_STATISTICS: dict[str, Any] = {
    "mean": statistics.Mean,
    "variance": statistics.Variance,
    "std_dev": statistics.StdDev,
    "frequency": statistics.Frequency,
    "quantile": statistics.Quantile,
    "covariance": statistics.Covariance,
    "correlation": statistics.Correlation,
    "autocorrelation": statistics.Autocorrelation,
    "slope": statistics.Slope,
    "residual_std_dev": statistics.ResidualStdDev,
}
_RULES: dict[str, Any] = {"iqr": ByIQR, "quantile": ByQuantile}


def statistic_from(name: str, entry: Any) -> statistics.Statistic:
    """A statistic from an entry such as `{slope: investment, on: q}`: its kind with its variable, then options."""
    if isinstance(entry, statistics.Statistic):
        return entry
    if not isinstance(entry, Mapping) or not entry:
        raise MomentmapError(f"The moment '{name}' is given as {entry!r}. Give a statistic, as in {{mean: profit}}.")
    # YAML reads an unquoted `on` as true.
    entry = {"on" if key is True else key: value for key, value in entry.items()}
    kinds = [key for key in entry if canonical(key) in _STATISTICS] or list(entry)[:1]
    if len(kinds) > 1:
        raise MomentmapError(f"The moment '{name}' names several statistics: {listed(kinds)}. Keep one.")
    ((kind, variables),) = known_keys({kinds[0]: entry.pop(kinds[0])}, _STATISTICS, f"the moment '{name}'").items()
    variables = [variables] if isinstance(variables, str) or not isinstance(variables, Sequence) else list(variables)
    wanted = 2 if kind in ("covariance", "correlation") else 1
    if len(variables) != wanted:
        raise MomentmapError(f"The moment '{name}' lists {len(variables)} variable(s). Give its {kind} {wanted}.")

    optional = fields(_STATISTICS[kind])[wanted:]
    if entry and not optional:
        raise MomentmapError(f"The moment '{name}' has the key {listed(entry)}, but a {kind} takes none. Remove it.")
    options = known_keys(entry, [option.name for option in optional], f"the moment '{name}'")
    absent = [option.name for option in optional if option.default is MISSING and option.name not in options]
    if absent:
        raise MomentmapError(f"The moment '{name}' lacks the key '{absent[0]}'. Add it.")
    try:
        return _STATISTICS[kind](*variables, **options)
    except MomentmapError as error:
        raise MomentmapError(f"In the moment '{name}': {error}") from None


def policy_functions_from(entry: Any) -> dict[str, statistics.Statistic]:
    """The coefficients from `{policies: [...], states: [...], order: 2}`."""
    options = (
        known_keys(entry, ("policies", "states", "order"), "policy_functions") if isinstance(entry, Mapping) else {}
    )
    if not {"policies", "states"} <= options.keys():
        raise MomentmapError(f"policy_functions is {entry!r}. Give it the keys 'policies' and 'states'.")
    return policy_functions(**options)


def winsorising_from(entry: Any) -> Winsorising | None:
    """A rule from `{iqr: 5}`, `{quantile: 0.01}` or None."""
    if entry is None or entry is False or isinstance(entry, Winsorising):
        return entry or None
    if isinstance(entry, Mapping):
        rules = [(rule, size) for rule, size in known_keys(entry, _RULES, "winsorise").items() if size is not None]
        if len(rules) < 2:
            return _RULES[rules[0][0]](rules[0][1]) if rules else None
    raise MomentmapError(f"winsorise is {entry!r}. Give {{iqr: 5}}, {{quantile: 0.01}} or nothing.")


def known_keys(entry: Mapping[str, Any], allowed: Iterable[str], where: str) -> dict[str, Any]:
    """The entry with its keys spelled as in `allowed`. Any other key is an error."""
    allowed = list(allowed)
    positions = locate(entry, allowed, "key", where)
    return {allowed[position]: value for position, value in zip(positions, entry.values(), strict=True)}
