"""The commands that differ for a direct model, which has no training set, surrogate or targets."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import monotonic

import numpy as np

from momentmap.cli.emulator import write_map
from momentmap.cli.outcome import METRICS_VERSION, Outcome, solved
from momentmap.cli.project import Project
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.data.writing import write_csv, write_json
from momentmap.direct import DirectModel
from momentmap.direct.estimator import estimate_of, options_of
from momentmap.report.records import discard_record

_ESTIMATED_ON_ROWS = "The model is estimated on the panel's rows"


def check(project: Project, model: DirectModel, out: Path) -> Outcome:
    """One estimation is the quickest way to meet every mistake."""
    panel, options = project.data.panel, replace(options_of(project.direct_options), rounds=0)
    started = monotonic()
    fit = model.fit(panel, options)
    seconds, result = monotonic() - started, estimate_of(fit)
    warnings = [line for line in result.warnings if not (result.errors == "bootstrap" and "no standard errors" in line)]
    lines = [
        f"One estimation takes {seconds:.2g} s.",
        *(f"Warning: {line}" for line in warnings),
    ]
    failure = "" if result.trusted else "The model has problems. Fix those above."
    return Outcome("\n".join(lines + ["No problem was found."] * (not warnings)), {"seconds": seconds}, failure=failure)


def solve(project: Project, model: DirectModel, out: Path) -> Outcome:
    """Without a solution of its own, a model has its outcomes and its objective on the data."""
    theta = model.complete(project.config.theta)
    try:
        values = model.moments(theta) if model.solution is not None else _on_the_data(project, model, theta)
    except ModelFailure as failure:
        return solved(project, theta, {}, str(failure) or "the model gave up", out)
    return solved(project, theta, values, "", out)


def design(project: Project, model: DirectModel, out: Path) -> Outcome:
    raise MomentmapError(f"{_ESTIMATED_ON_ROWS}, so it needs no design of draws. Run estimate.")


def simulate(project: Project, model: DirectModel, out: Path) -> Outcome:
    lines = [f"{_ESTIMATED_ON_ROWS}, so it needs no training set."]
    require_no_draws(out)
    if project.is_simulated:
        write_csv(project.data.panel.to_frame(), out / "sample.csv")
        lines.append(f"sample.csv has a simulated sample. {project.data.panel.summary()}")
    return Outcome("\n".join(lines))


def fit(project: Project, model: DirectModel, out: Path) -> Outcome:
    return nothing_fitted(out, f"{_ESTIMATED_ON_ROWS}, so it has no surrogate to fit. Run estimate.")


def require_no_draws(out: Path) -> None:
    if any((out / name).exists() for name in ("training.parquet", "validation.parquet")):
        raise MomentmapError(f"{out} holds another run's training set. Choose another out.")


def nothing_fitted(out: Path, reason: str) -> Outcome:
    """What the later stages of the pipeline expect in the folder of fit."""
    discard_record(out, "validation")  # the report would take it for part of this run
    discard_record(out / "estimate", "estimate")
    write_json({"format_version": METRICS_VERSION}, out / "metrics.json")
    write_map(None, out)
    return Outcome(reason)


def targets(project: Project, model: DirectModel, out: Path) -> Outcome:
    write_csv(project.data.screens, out / "screens.csv")
    return Outcome(f"{project.data.summary()}\n{_ESTIMATED_ON_ROWS}, so it has no targets.")


def _on_the_data(project: Project, model: DirectModel, theta: dict[str, float]) -> dict[str, float]:
    panel, own = project.data.panel, {name: theta[name] for name in model.parameters}
    if "bootstrap" in model.kinds_of_errors[:1]:
        raise MomentmapError("A procedure has nothing to solve, unless it is given a solution(theta). Run estimate.")
    fit = model.fit(panel, options_of(project.direct_options | {"fixed": own}))
    outcomes = model.outcomes_at(fit.parameters, fit.problem.data, fit.problem.mean)
    theta |= fit.parameters  # a first stage is estimated, not set
    means = dict(zip(getattr(fit, "names", ()), np.ravel(getattr(fit, "means", ())).tolist(), strict=True))
    return means | fit.statistics() | outcomes


DIRECT_COMMANDS: dict[str, Callable[[Project, DirectModel, Path], Outcome]] = {
    command.__name__: command for command in (check, solve, design, simulate, fit, targets)
}
