"""What an `Estimate` needs to know of a direct model's fit."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.calibration import Calibration
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed, require_distinct
from momentmap.core.parameters import Bounds
from momentmap.direct import DirectModel, Fit
from momentmap.direct.calling import called, named, numbers, simulated_note
from momentmap.direct.columns import blaming_text, stray_text
from momentmap.direct.condition_gaps import ConditionSlopes, gaps_of_conditions
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.constants import constant_slopes
from momentmap.direct.differences import slope
from momentmap.direct.leverage import effective_clusters
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.noise import CLASSICAL, described_errors, sampling_noise, weights_warnings
from momentmap.direct.problem import Problem
from momentmap.direct.rounds import NO_ROUNDS, Rounds
from momentmap.inference.bounds import held_on_bounds
from momentmap.inference.constants import through_constants
from momentmap.inference.first_order import FirstOrder
from momentmap.inference.gaps import Gaps
from momentmap.inference.influence import CALIBRATION, Influence, Noise
from momentmap.inference.result import Estimate
from momentmap.inference.sandwich import unidentified
from momentmap.inference.sensitivity import sensitivity_of
from momentmap.inference.solution import USUAL_TABLES, Identity, Solution
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd

STEP = 1e-4  # of a parameter's scale, for the slopes of outcomes
LOADING = 1e-4  # a quantity that moves by this share of its gradient along a flat direction is not identified


class Propagated(NamedTuple):
    """The errors of some functions of the parameters."""

    influence: Influence
    inverse_curvature: Array
    unidentified: Mask


@dataclass(frozen=True, eq=False)
class DirectSolution(Solution):
    """A likelihood's maximum, the minimum of a GMM objective, or what a procedure gave.

    Attributes:
        rounds: The bootstrap that gives the errors, if one does.
        truth: The parameters at which the sample was simulated; None for real data.
        remarks: What was odd about the data.
    """

    fitted: Fit
    rounds: Rounds = NO_ROUNDS
    truth: Mapping[str, float] | None = None
    remarks: Sequence[str] = ()

    @property
    def model(self) -> DirectModel:
        return self._problem.model

    @property
    def panel(self) -> Panel:
        return self._problem.panel

    @property
    def errors(self) -> str:
        return self.model.kind_of_errors(self._problem.options.errors)

    @property
    def parameters(self) -> dict[str, float]:
        return self.model.space.named(self.fitted.theta[: len(self.model.space)])

    @property
    def first_stage(self) -> dict[str, float]:
        """The estimates of the earlier stages."""
        return {} if self._problem.first is None else self._problem.first.parameters

    @cached_property
    def bounds(self) -> Bounds:
        problem = self._problem
        limits = zip(problem.lower[problem.free].tolist(), problem.upper[problem.free].tolist(), strict=True)
        return dict(zip(problem.names(problem.free), limits, strict=True))

    @property
    def objective(self) -> float:
        return self.fitted.objective

    @property
    def log_likelihood(self) -> float:
        if not isinstance(self.fitted, LikelihoodFit):
            raise AttributeError(f"An estimate by {self.model.method} has no log_likelihood.")
        return self.fitted.log_likelihood

    @property
    def weight_matrix(self) -> "pd.DataFrame":
        """Of the last step of GMM, in the form that `estimate` takes as its weights."""
        import pandas as pd

        if not isinstance(fit := self.fitted, ConditionsFit):
            raise AttributeError(f"An estimate by {self.model.method} has no weight_matrix.")
        return pd.DataFrame(fit.root.T @ fit.root, fit.names, fit.names)

    @property
    def family(self) -> str:
        return self.model.method

    @property
    def subject(self) -> str:
        sample = f"{len(self._problem):,} {'simulated ' * (self.truth is not None)}{self.model.per}s"
        return sample if self.gaps is None else f"{len(self.gaps.targeted)} conditions and {sample}"

    @cached_property
    def identity(self) -> Identity:
        options, digest = self._problem.options, self._sample_hash.copy()
        if isinstance(fit := self.fitted, ConditionsFit):
            digest.update(repr((fit.names, [f"{entry:.6g}" for entry in (fit.root.T @ fit.root).flat])).encode())
        data = digest.hexdigest()[:16]
        digest.update(repr((self.bounds, sorted({**options.fixed, **self.calibrated.values}.items()))).encode())
        return Identity(self.model.fingerprint(), data, digest.hexdigest()[:16])

    @cached_property
    def outcomes(self) -> dict[str, float]:
        try:
            with blaming_text(self.panel):
                outcomes = self.outcomes_at(self.fitted.theta)
        except ModelFailure as failure:
            raise MomentmapError(f"The outcomes have no value at the estimate: {failure}. Narrow the bounds.") from None
        require_distinct([*self._problem.space.names, *outcomes], "name", "the parameters and outcomes")
        return outcomes

    @property
    def influence(self) -> Influence:
        return self._quantities.influence

    @property
    def inverse_curvature(self) -> Array:
        return self._quantities.inverse_curvature

    @property
    def unidentified(self) -> Mask:
        return self._quantities.unidentified

    @cached_property
    def effective_clusters(self) -> Array:
        if self.errors in CLASSICAL:  # those errors rest on the model, and on no cluster
            return super().effective_clusters
        return effective_clusters(self.fitted, self._gradients[:, self._problem.free])

    @property
    def rank(self) -> int:
        return len(self.bounds) - len(self.fitted.flat)

    @property
    def on_bound(self) -> tuple[str, ...]:
        return tuple(compress(self.bounds, self.fitted.pinned))

    @property
    def calibrated(self) -> Calibration:
        return self._problem.calibration

    @property
    def binding(self) -> tuple[str, ...]:
        return self.fitted.walls.names

    @cached_property
    def gaps(self) -> Gaps | None:
        fit = self.fitted
        return gaps_of_conditions(fit) if isinstance(fit, ConditionsFit) and fit.contributions is not None else None

    @cached_property
    def first_order(self) -> FirstOrder | None:
        if self.gaps is None or not self.bounds:
            return None
        gradients, widths = self._gradients[:, self._problem.free], np.array(list(self.ranges.values()))
        return ConditionSlopes(self.gaps, (*self.bounds, *self.outcomes), gradients, widths, self.rank)

    @property
    def held_back(self) -> Array:
        fit = self.fitted
        if not (isinstance(fit, LikelihoodFit) and fit.shape is not None and (self.on_bound or self.binding)):
            return super().held_back
        return self._gradients[:, self._problem.free] @ fit.inverted(np.zeros_like(fit.pinned))[0] @ fit.shape.gradient

    @property
    def rival_optima(self) -> list[dict[str, float]]:
        return [self._problem.space.named(theta) for theta in self.fitted.rivals]

    @property
    def statistics(self) -> Mapping[str, float]:
        return self.fitted.statistics()

    @property
    def notes(self) -> tuple[str, ...]:
        notes, problem = list(self.remarks), self._problem
        if (weights := problem.panel.weights_note) and weights not in notes:
            notes.append(weights)
        if self.truth is not None:
            notes.append(simulated_note(self.truth))
        if ignored := int(np.count_nonzero(problem.panel.has_weight & ~problem.used)):
            notes.append(f"{ignored:,} of the panel's {len(problem.panel):,} rows are not among the model's rows.")
        return (
            (*notes, described_errors(problem, self.errors, len(self.rounds.seeds)))
            if self._has_errors
            else tuple(notes)
        )

    @property
    def provenance(self) -> str:
        return f"The estimator is {self.model.method}, on {self.subject} (hash {self.identity.data})."

    def outcomes_at(self, theta: Array) -> dict[str, float]:
        problem = self._problem
        return self.model.outcomes_at(problem.space.named(theta), problem.data, problem.mean)

    def quantities_at(self, theta: Array) -> dict[str, float]:
        """The model's moments, if it has any, and its outcomes. `theta` may lie outside the bounds."""
        solution = self.model.solution
        solved = (
            {}
            if solution is None
            else numbers(called("solution", solution, self._problem.space.named(theta)), "solution")
        )
        return solved | (self.outcomes_at(theta) if callable(self.model.outcomes) else {})

    def surface(self, theta: Array) -> tuple[float, Array]:
        whole = self.fitted.theta.copy()
        whole[self._problem.free] = theta
        try:
            return self.fitted.objective_at(whole), np.array(list(self.outcomes_at(whole).values()))
        except ModelFailure:
            return inf, np.full(len(self.outcomes), np.nan)

    def gradients(self, function: Callable[[Array], Array], count: int) -> Array:
        """Of `count` functions of all parameters, in those that are estimated or calibrated. NaN where they fail."""
        problem, gradients = self._problem, np.zeros((count, len(self.fitted.theta)))
        steps = STEP * problem.space.width / 10
        if len(self.fitted.scale):
            steps[problem.free] = np.minimum(steps[problem.free], STEP * self.fitted.scale)
        estimated = problem.free | (np.arange(len(steps)) >= len(self.model.space))
        estimated[self.calibrated.positions] = True
        for place in np.flatnonzero(estimated).tolist() if count else ():
            try:
                gradients[:, place] = slope(function, self.fitted.theta, place, steps[place], problem.space)
            except ModelFailure:
                gradients[:, place] = np.nan
        return gradients

    def propagated(self, gradients: Array) -> Propagated:
        """By the delta method, from `gradients` in all parameters."""
        fit, own = self.fitted, gradients[:, self._problem.free]
        is_lost = np.zeros(len(own), dtype=bool)
        if len(fit.flat):
            is_lost = unidentified(own * fit.scale, np.linalg.qr((fit.flat / fit.scale).T)[0], LOADING)
        unknown = np.full((len(own),) * 2, np.nan)
        influence, inverse_curvature = Influence({Noise(unknown): np.eye(len(own))}), unknown
        if self.gaps is not None:
            influence, inverse_curvature = self.gaps.carried(own)
            influence = influence.without(CALIBRATION)
        elif fit.contributions is not None:
            loadings, inverse_curvature = held_on_bounds(own, fit.pinned, fit.inverted, fit.walls)
            influence = loadings @ self._scores_noise
        if self.errors == "bootstrap":
            influence = (
                gradients @ self._resampled[: len(fit.theta)]
                if self._has_errors
                else Influence({Noise(unknown): np.eye(len(own))})
            )
        elif fit.contributions is not None and self._problem.first is not None and self.errors not in CLASSICAL:
            # The first stage's errors are the last shocks.
            inherited = gradients[:, len(self.model.space) :]
            [(noise, loadings)] = influence.loadings.items()
            loadings = loadings.copy()
            loadings[:, -inherited.shape[1] :] += inherited
            influence = Influence({noise: loadings}, influence.freedom, influence.inflation)
        return Propagated(self._with_constants(influence, gradients), inverse_curvature, is_lost)

    def doubts(self) -> Iterator[str]:
        first, *earlier = self.fitted.stages
        yield from first.doubts
        for stage in earlier:
            yield from (f"In the first stage: {doubt}" for doubt in stage.doubts)
            if len(stage.flat):
                yield "The first stage is not identified, so the estimate depends on where its search ended."
        if lost := list(compress(self.calibrated.values, np.isnan(self._constant_slopes[0]))):
            yield f"There is no estimate at values right beside the calibrated {listed(lost)}, so there are no errors."
        if self.rounds.are_too_few:
            yield self.rounds.warning()

    def cautions(self) -> Iterator[str]:
        yield from self.fitted.cautions
        for rival in self.rival_optima:
            place = listed(f"{name} = {rival[name]:.4g}" for name in self.bounds)
            yield f"A rival optimum fits about as well, at {place}."
        yield from stray_text(self.panel)
        yield from weights_warnings(self._problem, self.errors)
        if self.rounds.failures and not self.rounds.are_too_few:
            yield self.rounds.warning()
        if self.fitted.is_regular and self.bounds and not self._has_errors:
            remedy = "Give the bootstrap more rounds." if self.errors == "bootstrap" else "Use errors=bootstrap."
            yield f"There are no standard errors. {remedy}"
        if undefined := [name for name, value in self.outcomes.items() if not np.isfinite(value)]:
            yield f"The outcome {listed(undefined)} has no finite value at the estimate."
        if self.model.warnings is not None:
            found = self._at_the_estimate("warnings", self.model.warnings)
            yield from [found] if isinstance(found, str) else map(str, found or ())

    def facts(self) -> Mapping[str, Any]:
        facts = {"observations": len(self._problem), "errors": self.errors, "simulated": self.truth is not None}
        return facts | ({} if self.truth is None else {"truth": dict(self.truth)})

    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        import pandas as pd

        tables, own = {}, len(self.model.space)
        if self.first_stage:
            slopes = np.eye(len(self.fitted.theta))[own:]
            errors = np.sqrt(self.propagated(slopes).influence.variances()) if self.errors not in CLASSICAL else np.nan
            columns = {"parameter": list(self.first_stage), "estimate": self.fitted.theta[own:], "std_error": errors}
            tables["first_stage"] = pd.DataFrame(columns)
        if self.model.tables is not None:
            made = self._at_the_estimate("tables", self.model.tables)
            tables |= {name: pd.DataFrame(table) for name, table in (named(made, "tables") if made else {}).items()}
        require_distinct([*USUAL_TABLES, *tables], "name", "the result's tables")
        return tables if self.first_order is None else {"sensitivity": sensitivity_of(self).to_frame()} | tables

    @property
    def _problem(self) -> Problem:
        return self.fitted.problem

    @cached_property
    def _gradients(self) -> Array:
        """Of the quantities, in all parameters."""
        free = self._problem.free
        slopes = self.gradients(lambda theta: np.array(list(self.outcomes_at(theta).values())), len(self.outcomes))
        return np.vstack([np.eye(len(free))[free], slopes])

    @cached_property
    def _quantities(self) -> Propagated:
        free, count, found = self._problem.free, len(self.outcomes), self.propagated(self._gradients)
        if self.errors == "bootstrap" and self._has_errors:  # an outcome may depend on the data, too
            resampled = self._resampled[np.append(free, np.ones(count, dtype=bool))]
            return found._replace(influence=self._with_constants(resampled, self._gradients))
        return found

    def _with_constants(self, influence: Influence, gradients: Array) -> Influence:
        if not self.calibrated:
            return influence
        return influence + through_constants(self.calibrated, gradients @ self._constant_slopes)

    @cached_property
    def _constant_slopes(self) -> Array:
        return constant_slopes(self.fitted)

    @cached_property
    def _scores_noise(self) -> Influence:
        assert self.fitted.contributions is not None
        return sampling_noise(self.fitted, self.fitted.contributions, self.errors)

    @cached_property
    def _resampled(self) -> Influence:
        return self.rounds.influence(int(self._sample_hash.hexdigest()[:15], 16), self._problem.clusters - 1)

    @cached_property
    def _sample_hash(self) -> "hashlib._Hash":
        panel, digest = self.panel, hashlib.sha256()
        for values in (*panel.columns.values(), panel.codes("unit"), panel.time, self._problem.places, panel.weight):
            digest.update(b"" if values is None else np.ascontiguousarray(values).data)
        return digest

    @property
    def _has_errors(self) -> bool:
        if self.errors == "bootstrap":
            return len(self.rounds.seeds) > 1
        return self.fitted.contributions is not None

    def _at_the_estimate(self, role: str, function: Callable[..., Any]) -> Any:
        try:
            return called(role, function, self.fitted.parameters, self._problem.data)
        except ModelFailure as failure:
            raise MomentmapError(f"The model's {role} failed at the estimate: {failure}. Fix the function.") from None


def direct_solution(estimate: object, what: str) -> DirectSolution:
    """The solution of a direct model's estimate. `what` begins the refusal of any other."""
    if not isinstance(estimate, Estimate):
        raise MomentmapError(f"{what} starts from an estimate, not a {type(estimate).__name__}. Call estimate first.")
    if not isinstance(estimate.solution, DirectSolution):
        raise MomentmapError(f"{what} needs an estimate by likelihood or GMM, and this one is by simulated moments.")
    return estimate.solution
