"""Rules that pull a variable's extreme values in to two limits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError


class Winsorising(ABC):
    """Both limits are linear in a few quantiles, which is all that their sampling error needs."""

    @abstractmethod
    def limits(self) -> tuple[tuple[float, ...], Array]:
        """The probabilities of the quantiles, and the matrix that turns those into the lower and upper limit."""

    @abstractmethod
    def describe(self) -> str: ...


@dataclass(frozen=True)
class ByQuantile(Winsorising):
    """Winsorise a share `tail` at each end."""

    tail: float = 0.01

    def __post_init__(self) -> None:
        if not (isinstance(self.tail, Real) and 0 < self.tail < 0.5):
            raise MomentmapError(f"Cannot winsorise a tail of {self.tail!r}. Give a share below 0.5, such as 0.01.")

    def limits(self) -> tuple[tuple[float, ...], Array]:
        return (self.tail, 1 - self.tail), np.eye(2)

    def describe(self) -> str:
        return f"winsorised at {float(self.tail)} in each tail"


@dataclass(frozen=True)
class ByIQR(Winsorising):
    """Winsorise at the median plus and minus `multiple` interquartile ranges."""

    multiple: float = 5.0

    def __post_init__(self) -> None:
        if not (isinstance(self.multiple, Real) and 0 < self.multiple < np.inf):
            raise MomentmapError(f"Cannot winsorise at {self.multiple!r} interquartile ranges. Give a positive number.")

    def limits(self) -> tuple[tuple[float, ...], Array]:
        return (0.25, 0.5, 0.75), np.array([[self.multiple, 1, -self.multiple], [-self.multiple, 1, self.multiple]])

    def describe(self) -> str:
        return f"winsorised at {float(self.multiple)} interquartile ranges from the median"
