"""What a user calls the choices and the states, and the number from zero that each has inside."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, suggestion

Key = int | float | str


@dataclass(frozen=True)
class Labels:
    """The labels in the order of their numbers. 1, 1.0, "1" and True are one label.

    Attributes:
        kind: "choice" or "state".
        doubt: Why the order may not be the one that was meant.
    """

    kind: str
    names: tuple[Hashable, ...]
    doubt: str = ""

    def __post_init__(self) -> None:
        if len(self._numbers) < len(self.names):
            twice = next(name for place, name in enumerate(self.names) if self._numbers[_key(name)] != place)
            raise MomentmapError(f"The {self.kind} '{twice}' appears twice. Give each its own label.")

    @classmethod
    def of_states(cls, count: int, given: Iterable[Any]) -> Self:
        """From the payoffs, transitions and regressors, of which pandas' objects have labels and arrays have none.

        Numbers are put in rising order, and other labels keep the order in which they are first given.
        """
        given = [each for each in given if _length(each) == count]
        labelled = [tuple(each.index) for each in given if _has_labels(getattr(each, "index", None))]
        if not labelled:
            return cls("state", tuple(range(count)))
        first = labelled[0]
        are_numbers = not any(isinstance(_key(name), str) for name in first)
        is_alphabetical = list(map(str, first)) == sorted(map(str, first))
        names = tuple(sorted(first, key=_key if are_numbers else _natural)) if are_numbers or is_alphabetical else first
        keys = list(map(_key, names))
        if len(labelled) == len(given) or keys == list(range(count)):
            return cls("state", names)
        if stray := [labels for labels in labelled if list(map(_key, labels)) != keys]:
            raise MomentmapError(
                f"The states are labelled in the order {listed(map(str, stray[0]), 6)} in one place, which leaves it "
                "open what order the plain arrays have. Give those the same labels, as a pandas Series or frame."
            )
        doubt = (
            f"The states' labels are in alphabetical order ({listed(map(str, names), 6)}), and the plain arrays are "
            "taken to be in that order too. Give those the same labels, as a pandas Series or frame."
        )
        return cls("state", names, doubt if is_alphabetical and not re.search(r"\d", str(names)) else "")

    def arranged(self, values: Any, what: str, *, columns_too: bool = False) -> Any:
        """A Series or frame as an array in the order of the labels. Anything else is in that order already."""
        if not hasattr(values, "iloc") or len(values) != len(self.names):
            return values
        axes = values.axes[: 1 + columns_too]
        orders = [self._order(axis, what) if _has_labels(axis) else np.arange(len(axis)) for axis in axes]
        if not all(map(_has_labels, axes)) and any((np.diff(order) < 0).any() for order in orders):
            raise MomentmapError(f"Only one side of {what} has labels, and those are out of order. Label both sides.")
        return values.to_numpy()[np.ix_(*orders)]

    def by_label(self, given: Mapping[Any, Any], what: str) -> list[Any]:
        """The values of a mapping, in the order of the labels."""
        values = list(given.values())
        return [values[place] for place in self._order(list(given), what)]

    def read(self, column: NDArray[Any], name: str) -> Array:
        """The number of each entry of a panel's column, and NaN where it is blank.

        A column may hold those numbers themselves, unless one of them is the label of something else.
        """
        if column.dtype != object and self._are_their_numbers:
            return column.astype(np.float64)
        present = column != "" if column.dtype == object else ~np.isnan(column)
        found, codes = np.unique(column[present], return_inverse=True)
        places = np.array([self._numbers.get(_key(each), -1) for each in found], dtype=np.float64)
        if (places < 0).any():
            if column.dtype == object or (places != found)[places >= 0].any():
                raise self._unknown(found[places < 0], f"the column '{name}'")
            places = found
        numbers = np.full(len(column), np.nan)
        numbers[present] = places[codes]
        return numbers

    def written(self, numbers: Array) -> Array:
        """For a numeric column that `read` takes back: the labels if they are numbers."""
        keys = list(self._numbers)
        if all(not isinstance(key, str) and abs(key) < 2**53 for key in keys):
            return np.array(keys, dtype=np.float64)[numbers.astype(np.intp)]
        if any(key != place and key in range(len(keys)) for place, key in enumerate(keys)):
            raise MomentmapError(f"Some {self.kind}s are labelled by numbers and some by words. Use only one kind.")
        return numbers

    @cached_property
    def _numbers(self) -> dict[Key, int]:
        return {_key(name): place for place, name in enumerate(self.names)}

    @cached_property
    def _are_their_numbers(self) -> bool:
        return list(self._numbers) == list(range(len(self.names)))

    def _order(self, labels: Sequence[Any], what: str) -> NDArray[np.intp]:
        places = [self._numbers.get(_key(label), -1) for label in labels]
        if -1 in places:
            raise self._unknown([label for label, place in zip(labels, places, strict=True) if place < 0], what)
        if lacking := [str(self.names[place]) for place in sorted({*range(len(self.names))} - {*places})]:
            raise MomentmapError(f"The {self.kind} {listed(lacking, 5)} is missing from the labels of {what}. Add it.")
        if len(places) > len(self.names):
            raise MomentmapError(f"A {self.kind} appears twice among the labels of {what}. Keep one.")
        return np.argsort(places)

    def _unknown(self, labels: Iterable[Any], where: str) -> MomentmapError:
        names = list(map(str, self.names))
        shown = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
        described = listed((f"'{label}'{suggestion(label, names)}" for label in shown), 5)
        return MomentmapError(f"Unknown {self.kind} in {where}: {described}. Use the model's names: {listed(names)}.")


def _key(label: Any) -> Key:
    text = str(int(label) if isinstance(label, bool | np.bool_) else label)
    if "_" not in text:  # which Python would pass over in a number
        for number in (int, float):
            with suppress(ValueError):
                if np.isfinite(float(value := number(text))):
                    return value
    return {"false": 0, "true": 1}.get(canonical(text), canonical(text))


def _natural(label: Any) -> list[int | str]:
    """Sorts s2 before s10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", str(label)))]


def _has_labels(axis: Any) -> bool:
    """Those that pandas makes up say nothing."""
    return hasattr(axis, "equals") and (getattr(axis, "start", None), getattr(axis, "step", None)) != (0, 1)


def _length(values: Any) -> int:
    return len(values) if isinstance(values, list | tuple) else [*getattr(values, "shape", ()), 0][0]
