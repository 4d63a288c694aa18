"""The distributions against which statistics are judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, isinf, isnan, nan, sqrt
from typing import TYPE_CHECKING

from momentmap.core.results import Result

if TYPE_CHECKING:
    import pandas as pd

NORMAL_95 = 1.959963984540054


def reach_95(freedom: float) -> float:
    """The standard errors to each side that make a 95% interval."""
    if isinf(freedom):
        return NORMAL_95
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


@dataclass(frozen=True, repr=False)
class ChiSquared(Result):
    """A test statistic with its distribution under the null, which is chi-squared unless a field says otherwise.

    Attributes:
        weights: If given, the statistic is the sum of these times independent chi-squares with one degree of
            freedom. Its tail is that of the shifted, scaled chi-square with the same three cumulants (Imhof 1961),
            which at 5% is right to half a point.
        freedom: The degrees of freedom of the estimated covariance, if few clusters gave it. With k degrees of
            freedom of its own, the statistic times (freedom - k + 1) / (freedom k) is then F(k, freedom - k + 1).
        one_sided: Whether the null lies on a bound, so that the statistic is zero in half of all samples.
        warnings: Why the test may not hold its level.
    """

    name: str
    statistic: float
    degrees_of_freedom: int
    weights: Sequence[float] = field(default=(), kw_only=True)
    freedom: float = field(default=inf, kw_only=True)
    one_sided: bool = field(default=False, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def p_value(self) -> float:
        from scipy.special import chdtrc, fdtrc

        statistic, count = self.statistic, float(self.degrees_of_freedom)
        if not count or isnan(statistic):
            return nan
        if statistic <= 0:
            return 1.0
        if len(self.weights):
            first, second, third = (sum(weight**power for weight in self.weights) for power in (1, 2, 3))
            count = second**3 / third**2
            statistic = max(count + (statistic - first) * sqrt(count / second), 0.0)
        spare = self.freedom - count + 1
        tail = (
            chdtrc(count, statistic) if isinf(spare) else fdtrc(count, spare, statistic * spare / self.freedom / count)
        )
        return float(tail / 2 if self.one_sided else tail)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        row = (self.name, self.statistic, self.degrees_of_freedom, self.p_value)
        return pd.DataFrame([row], columns=["test", "statistic", "degrees_of_freedom", "p_value"])

    def headline(self) -> str:
        if not self.degrees_of_freedom:
            return f"{self.name} test: nothing to test, with as many moments as parameters"
        return f"{self.name} test: {self.statistic:.4g} on {self.degrees_of_freedom} d.f., p = {self.p_value:.3g}"

    def summary(self) -> str:
        return "\n".join([self.headline(), *(f"Warning: {warning}" for warning in self.warnings)])
