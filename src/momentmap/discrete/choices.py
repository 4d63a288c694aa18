"""Dynamic discrete choice for a user's payoffs and transitions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import locate
from momentmap.core.parameters import Bounds, ParameterSpace
from momentmap.direct import Likelihood
from momentmap.direct.calling import called
from momentmap.discrete.agent import Agent, Theta
from momentmap.discrete.behaviour import Behaviour
from momentmap.discrete.decisions import Decisions
from momentmap.discrete.frequencies import Steps
from momentmap.discrete.histories import Coding, Labelled
from momentmap.discrete.predictions import LongRun, counterfactual_table, fitted_table
from momentmap.discrete.specification import FREQUENCIES, TWO_STEP, Method, Specification
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd

_OWN = ("function", "per", "prepare", "scores", "search", "score_corrections")


class Choices(Likelihood):
    """An agent who chooses in each period, looks ahead for ever, and has logit shocks that only she sees.

    It is a `Likelihood`, and takes those of its keywords that do not say how to compute one, such as `errors`, `rows`,
    `start`, `truth` and `first_stage`.

    Args:
        payoffs: `payoffs(theta)` gives `{choice: its payoff in each state}`. One number serves all states, and minus
            infinity bars a choice. With `type_shares` it is `payoffs(theta, type)`, for type 0, 1, ...
        transitions: `{choice: matrix}`, dense or sparse, with a row for today's state and a column for tomorrow's; or a
            function of `theta` that gives them; or "frequencies", to count them in the panel.
        parameters: Each parameter's lower and upper bound.
        discount: The discount factor, which is not estimated.
        state: The panel's column of states: their numbers from 0, or the labels that pandas' objects give them.
        choice: Its column of choices: their names, or their numbers from 0 in the order of the payoffs.
        method: nfxp (the nested fixed point), npl (nested pseudo-likelihood), hotz_miller or renewal.
        regressors: For hotz_miller and renewal, an array [state, variable]. A logit in it and a constant is the first
            estimate of the choice probabilities, in place of their frequencies.
        type_shares: For unobserved types, the parameters that are the shares of types 1, 2, ... Type 0 has the rest.
        sample_size: The units and periods of a simulated sample, in which every unit begins in state 0.
        long_run: From the long-run mass in each [type, choice, state], the outcomes by name. By default they are the
            share of each choice but the first.
        coding: For the built-in models, how columns of their own hold states and choices.
    """

    specification: Specification

    def __init__(
        self,
        payoffs: Callable[..., Mapping[str, ArrayLike]],
        transitions: Mapping[str, Any] | Callable[[Theta], Mapping[str, Any]] | str | Steps,
        parameters: Bounds,
        *,
        discount: float,
        state: str = "state",
        choice: str = "choice",
        method: Method = "nfxp",
        regressors: ArrayLike | None = None,
        type_shares: str | Sequence[str] = (),
        sample_size: tuple[int, int] | None = None,
        long_run: Callable[[Array], Mapping[str, float]] | None = None,
        coding: Coding | None = None,
        **declared: Any,
    ) -> None:
        if taken := [name for name in _OWN if name in declared]:
            raise MomentmapError(f"Choices works out its own {taken[0]}. Leave that keyword out.")
        method = get_args(Method)[locate([method.replace("-", "_")], get_args(Method), "method", "Choices")[0]]
        if isinstance(transitions, str):
            locate([transitions], [FREQUENCIES], "choice", "the transitions")
        shares = [type_shares] if isinstance(type_shares, str) else list(type_shares)
        if shares and method in TWO_STEP and declared.get("first_stage") is not None:
            raise MomentmapError(f"With types, the method {method} takes no first_stage. Use nfxp or npl.")
        probe = _probe(parameters, declared)
        labelled = [*_matrices(transitions, probe), regressors]
        agent = Agent.of(payoffs, ParameterSpace.from_bounds(parameters), discount, shares, probe, labelled)
        coding = coding or Labelled(state, choice, agent.state_labels, agent.choice_labels)
        own = Specification(agent, transitions, coding, method, _design(regressors, agent), declared.get("rows"), probe)
        object.__setattr__(self, "specification", own)

        summary = LongRun(own, long_run)
        usual: dict[str, Any] = {"outcomes": summary.outcomes, "redraw": own.redrawn, "start": own.start}
        # Only the bootstrap carries the first estimate's error. In large samples that vanishes from Hotz and Miller's
        # estimate (Aguirregabiria and Mira 2002), but not from the renewal form, nor with types.
        if method in TWO_STEP:
            declared["errors"] = declared.get("errors") or "bootstrap"
            if shares or method == "renewal":
                object.__setattr__(self, "kinds_of_errors", ("bootstrap",))
        if not isinstance(transitions, str):
            Behaviour(agent, own.given).transitions_at(probe)  # a bad matrix is refused where it is written
            usual["solution"] = summary.solution
        if sample_size is not None:
            usual["sample"] = partial(own.sample, units=sample_size[0], periods=sample_size[1])
        if isinstance(transitions, str | Steps):
            usual["score_corrections"] = _error_of_frequencies
        super().__init__(
            _log_densities,
            parameters,
            per="unit" if shares else "row",
            prepare=own.prepared,
            scores=_scores,
            search=own.searched,
            warnings=partial(_warnings, own, declared.pop("warnings", None)),
            tables=partial(_tables, declared.pop("tables", None)),
            **usual | declared,
        )

    @property
    def follows_weights(self) -> bool:
        return True

    def exact_hessian(self, theta: Theta, data: Decisions) -> Array | None:
        return data.hessian(theta)

    def probabilities(
        self, at: Any, panel: Panel | None = None, changes: Mapping[str, float] | None = None
    ) -> "pd.DataFrame":
        """The probability of each choice in each state, with the agent's problem solved anew.

        For a counterfactual, give `changes`, or call this on a model with other payoffs, transitions or discount.

        Args:
            at: The parameters, or an estimate, which adds the standard errors that its parameters cause.
            panel: The data in which to count the transitions, if they are counted; by default the estimate's.
            changes: Other values for some parameters, which may lie outside their bounds.
        """
        own, is_estimate = self.specification, not isinstance(at, Mapping)
        names, given = self.whole_space.names, at.parameters | at.first_stage if is_estimate else at
        values = [float(value) for value in given.values()]
        places = locate(names, list(given), "parameter", "the values given")
        theta = {name: values[place] for name, place in zip(names, places, strict=True)}
        panel = at.panel if is_estimate and panel is None else panel
        places = locate(changes or {}, names, "parameter", "the changes")
        held = {names[place]: float(value) for place, value in zip(places, (changes or {}).values(), strict=True)}
        behaviour = Behaviour(own.agent, own.given) if panel is None else own.behaviour_in(panel)
        try:
            return counterfactual_table(
                behaviour, self.whole_space, theta, held, at.covariance if is_estimate else None
            )
        except ModelFailure as failure:
            raise MomentmapError(f"The model has no solution there: {failure}. Choose other parameters.") from None


def _probe(parameters: Bounds, declared: Mapping[str, Any]) -> Theta:
    """The start where it is known, or else the middle of the bounds."""
    first = declared.get("first_stage")
    space = ParameterSpace.from_bounds(parameters)
    if hasattr(first, "whole_space"):
        space = ParameterSpace.from_bounds(space.bounds | first.whole_space.bounds)  # type: ignore[union-attr]
    theta = space.lower + space.width / 2
    if isinstance(start := declared.get("start"), Mapping):
        for position, value in space.positioned(start).items():
            theta[position] = value
    return space.named(theta)


def _matrices(transitions: Any, probe: Theta) -> list[Any]:
    """Those that the user gives, whatever is wrong with them: they are checked once the states are known."""
    with suppress(ModelFailure):
        given = called("transitions", transitions, dict(probe)) if callable(transitions) else transitions
        return list(given.values()) if isinstance(given, Mapping) else []
    return []


def _design(regressors: ArrayLike | None, agent: Agent) -> Array | None:
    if regressors is None:
        return None
    design = np.asarray(agent.state_labels.arranged(regressors, "the regressors"), dtype=np.float64)
    if design.ndim not in (1, 2) or len(design) != agent.states or not np.isfinite(design).all():
        raise MomentmapError(
            f"The regressors have the shape {design.shape}. Give finite numbers, with a row for each of the "
            f"{agent.states} states."
        )
    return design


def _log_densities(theta: Theta, decisions: Decisions) -> Array:
    return decisions.log_densities(theta)


def _scores(theta: Theta, decisions: Decisions) -> dict[str, Array]:
    return decisions.scores(theta)


def _error_of_frequencies(theta: Theta, decisions: Decisions) -> dict[str, Array]:
    return decisions.error_of_frequencies(theta)


def _warnings(own: Specification, more: Callable[..., Any] | None, theta: Theta, data: Decisions) -> Iterator[str]:
    yield from own.warnings(theta, data)
    yield from more(theta, data) if more else ()


def _tables(more: Callable[..., Any] | None, theta: Theta, decisions: Decisions) -> dict[str, "pd.DataFrame"]:
    return {"probabilities": fitted_table(theta, decisions), **(more(theta, decisions) if more else {})}
