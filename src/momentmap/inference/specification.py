"""Tests of a model on moments: against data that it was not fitted to, and against another model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import square_root, whitened
from momentmap.core.names import canonical, listed, locate, require_distinct
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.gaps import Gaps
from momentmap.inference.hypotheses import caveats, gaps_of
from momentmap.inference.influence import DATA, Influence
from momentmap.inference.result import Estimate

# Shares of the data's own variance.
SHARED = 1e-2  # two nested models move almost as one, and a variance below this may be outdone by second-order terms
SEARCH = 1e-4  # a search stops about a hundredth of a standard error from its minimum


@dataclass(frozen=True, repr=False)
class MomentTest(ChiSquared):
    """A joint test that gaps in some moments are zero, with the t-statistic of each."""

    t_statistics: dict[str, float]

    def headline(self) -> str:
        worst = max(self.t_statistics, key=lambda name: abs(self.t_statistics[name]))
        return f"{super().headline()}. The largest gap is in {worst}: t = {self.t_statistics[worst]:.3g}"


def external_validity_test(estimate: Estimate, moments: Sequence[str] | None = None) -> MomentTest:
    """Whether the model matches moments that were not targeted (Bazdresch, Kahn and Whited 2018, equation 25).

    The statistic is g' V^+ g. The gaps g, model less data, vary with those moments of the data and with the estimate,
    and V allows for the correlation of the two. It assumes that the moments are normal.

    Args:
        moments: By default, all that the model and the data share and that are not targeted.
    """
    gaps = gaps_of(estimate, "The external-validity test")
    targeted = [gaps.names[place] for place in gaps.targeted]
    names, [places] = _tested(moments, [gaps], skipped=targeted)
    if matched := [name for name in names if name in targeted]:
        raise MomentmapError(f"{listed(matched)} is targeted, so it is no external check. Leave it out of the test.")
    square_root(gaps.noise[places].covariance(DATA), names, "the covariance of the tested moments")  # refuses twins
    influence = gaps.influence[places]
    warnings = _caveats([estimate], influence.freedom)
    return _joint("External validity", names, gaps.values[places], influence, gaps.noise[places], SEARCH, warnings)


def model_comparison_test(first: Estimate, second: Estimate, moments: Sequence[str] | None = None) -> MomentTest:
    """Whether two models, estimated on the same data, imply the same moments (Nikolov and Whited 2014).

    The gaps d are the first model less the second, and their covariance V follows from both estimates' influence. In
    units of the data's noise, V has eigenvalues v and eigenvectors u, and the statistic is the sum of (u'd)^2 / max(v,
    0.01). It is a sum of chi-squares with weights v / max(v, 0.01), whose effective number are the degrees of freedom.

    It assumes that the moments are normal. The models need not be nested, nor target the same moments.

    Args:
        moments: By default, all that both models and the data share.
    """
    one, two = gaps_of(first, "The model-comparison test"), gaps_of(second, "The model-comparison test")
    names, (own, other) = _tested(moments, [one, two], skipped=())
    if sum(noise.kind == "data" for noise in (one.noise[own] - two.noise[other]).loadings) > 1:
        raise MomentmapError(
            "The two estimates are on different data. Estimate both on one set of targets; `targeting` chooses the "
            "moments that each matches."
        )
    influence = one.influence[own] - two.influence[other]
    warnings = _caveats([first, second], influence.freedom)
    apart = one.model[own] - two.model[other]
    return _joint("Model comparison", names, apart, influence, one.noise[own], SHARED, warnings)


def _caveats(estimates: Sequence[Estimate], freedom: float) -> tuple[str, ...]:
    found = [line for estimate in estimates for line in caveats(estimate, freedom)]
    if any(estimate.solution.unidentified.any() for estimate in estimates):
        found.append(
            "A parameter is not identified. If it moves a tested moment, that gap is arbitrary. Fix its value."
        )
    return tuple(dict.fromkeys(found))


def _tested(
    moments: Sequence[str] | None, sides: list[Gaps], skipped: Sequence[str]
) -> tuple[list[str], list[list[int]]]:
    """The moments to test, and their places on each side."""
    if moments is None:
        common = set.intersection(*(set(map(canonical, side.names)) for side in sides))
        moments = [name for name in sides[0].names if canonical(name) in common and name not in skipped]
    moments = [moments] if isinstance(moments, str) else list(moments)
    if not moments:
        raise MomentmapError("There is no moment to test. Measure more moments, in the data and in the model.")
    require_distinct(moments, "moment", "the test")
    places = [locate(moments, side.names, "moment", "the model and the data") for side in sides]
    return [sides[0].names[place] for place in places[0]], places


def _joint(
    name: str,
    names: list[str],
    gaps: Array,
    influence: Influence,
    noise: Influence,
    least: float,
    warnings: tuple[str, ...],
) -> MomentTest:
    """A combination of gaps whose variance is under `least` is set against that, and weighs less than one.

    It then adds little under the null, and a gap that is there in every sample still rejects. One in which the data
    themselves do not vary, such as the sum of a histogram's shares, is left out.
    """
    whitening, own = whitened(noise.covariance(DATA))[0], noise.variances(DATA)
    if len(names) > influence.freedom:
        raise MomentmapError(f"A test of {len(names)} moments needs more clusters than that. Test fewer moments.")
    variances, axes = np.linalg.eigh((whitening @ influence).covariance())
    if variances[-1] < SEARCH:
        warnings += ("The gaps have almost no noise, so the test rejects less often than its level.",)
    variances = np.maximum(variances, SEARCH)
    yardsticks = np.maximum(variances, least)
    weights = variances / yardsticks
    errors = np.sqrt(np.maximum(influence.variances(), SEARCH * own))
    return MomentTest(
        name,
        float(np.sum((axes.T @ whitening @ gaps) ** 2 / yardsticks)),
        round(weights.sum() ** 2 / (weights @ weights)),
        dict(zip(names, (gaps / errors).tolist(), strict=True)),
        weights=tuple(weights.tolist()),
        freedom=influence.freedom,
        warnings=warnings,
    )
