"""What in a panel may be a fault of its file. None of it is changed, only noted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array
from momentmap.core.names import listed
from momentmap.data.spelling import is_missing, is_number
from momentmap.moments import Panel

MOSTLY = 0.95  # the share of negative values that suggests a sign convention
SNIFFED = 200
APART = 3  # a code lies this many times the other values' range beyond them
_USUAL_CODES = (
    *(sign * (10**digits - last) for sign in (-1, 1) for digits in range(2, 10) for last in (1, 2, 3)),
    *(-9, -8, -7, -66, -77, -88, -99.9, -99.99, -999.9, -999.99),
    *(sign * 10.0**power for sign in (-1, 1) for power in (6, 8, 9, 10, 12, 15, 20, 30, 99, 100, 300)),
)


def oddities(panel: Panel) -> list[str]:
    gaps = {name: np.isnan(values).sum() for name, values in panel.columns.items()}
    notes = []
    if counts := [f"{name} {count:,}" for name, count in gaps.items() if count]:
        notes.append(f"Missing values among {len(panel):,} rows: {listed(counts)}.")
    for name, values in panel.columns.items():
        notes += _of_numbers(name, values[~np.isnan(values)] if gaps[name] else values)
    texts = {f"values of {name}": (labels, 1 / 3) for name, labels in panel.labels.items()}
    texts |= {"units": (panel.unit, MOSTLY)} if panel.unit.dtype == object else {}  # many CUSIPs have a letter
    for what, (values, share) in texts.items():
        distinct = pd.Series(pd.unique(values)).astype(str)
        notes += spelled_alike(what, distinct) + _nearly_numbers(what, distinct, share)
    return [*notes, *_of_periods(panel)]


def suspected_code(values: Array) -> float | None:
    """A number such as -999 that lies far beyond all other values, and so is likely to stand for a missing one."""
    for extreme in (values.min(), values.max()) if len(values) else ():
        if np.isclose(extreme, _USUAL_CODES, rtol=1e-7, atol=0).any() and len(others := values[values != extreme]):
            gap = np.abs(others - extreme).min()
            is_only_negative = extreme < -9 and others.min() >= 0
            if is_only_negative or (gap > APART * np.ptp(others) and gap > abs(extreme) / 2):
                return float(extreme)
    return None


def spelled_alike(what: str, texts: pd.Series) -> list[str]:
    """A note on those of some distinct texts that differ only in case, a full stop or leading zeros."""
    plain = texts.str.normalize("NFKC").str.casefold().str.strip(". ").str.replace(r"^0+(\d+)$", r"\1", regex=True)
    if len(alike := texts[plain.duplicated(keep=False)]):
        return [f"These {what} are spelled almost alike, and count as different ones: {listed(alike, 8)}."]
    return []


def named_rows(units: pd.Series, times: pd.Series) -> str:
    """Units with their periods, for a message."""
    pairs = (f"{unit} in {time}" for unit, time in zip(units.convert_dtypes(), times.convert_dtypes(), strict=True))
    return listed(dict.fromkeys(pairs), 8)


def _of_numbers(name: str, values: Array) -> Iterator[str]:
    if (negative := (values < 0).sum()) > MOSTLY * len(values):
        yield (
            f"{name} is negative in {negative:,} of {len(values):,} rows. If the file records it as an outflow, put a "
            "minus sign in its formula."
        )
    if infinite := np.isinf(values).sum():
        yield f"{name} is infinite in {infinite:,} rows. If that means missing, give the option missing=[inf,-inf]."
    elif (code := suspected_code(values)) is not None:
        yield (
            f"{name} is {code:.7g} in {(values == code).sum():,} rows, far from its other values. If that means "
            f"missing, give the option missing=[{code:.7g}]."
        )


def _nearly_numbers(what: str, texts: pd.Series, share: float) -> list[str]:
    """A note if that share of the distinct texts, or all but one, are numbers."""
    words = [text for text in texts[:SNIFFED] if not is_number(text) and not is_missing(text)]
    numbers = sum(map(is_number, texts[:SNIFFED]))
    if numbers < 2 or (len(words) > 1 and numbers < share * (numbers + len(words))):
        return []
    words = words or [text for text in texts if not is_number(text) and not is_missing(text)]
    return [f"The {what} are numbers but for {listed(map(repr, words), 5)}, so all are read as text."] if words else []


def _of_periods(panel: Panel) -> Iterator[str]:
    quartiles = np.quantile(panel.time, [0.25, 0.75])
    reach = 10 * max(quartiles[1] - quartiles[0], 5)
    if (strays := (panel.time < quartiles[0] - reach) | (panel.time > quartiles[1] + reach)).any():
        named = named_rows(pd.Series(panel.unit[strays]), pd.Series(panel.time[strays]))
        yield f"These rows lie far from all other periods, and are kept: {named}. Fix them, or screen on time."
    steps = np.diff(panel.time)[np.diff(panel.codes("unit")) == 0]
    if len(steps) and steps.min() > 1:
        remedy = "Set `period` and `date_format` if they are dates" if steps.min() > 27 else "Give the lag's length"
        yield f"A unit's periods are at least {steps.min()} apart, so lag(x) is missing in every row. {remedy}."
