"""`momentmap plan`: the solves and the time that each stage may need."""

from collections.abc import Callable, Iterator
from math import ceil
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from momentmap.cli.outcome import Outcome
from momentmap.cli.progress import silenced
from momentmap.cli.project import Project
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.core.notices import duration
from momentmap.core.results import text_table
from momentmap.data.writing import write_csv
from momentmap.execution.parallel import worker_count
from momentmap.solving import Solver
from momentmap.solving.replay import Replay
from momentmap.studies.runner import Plan, joined
from momentmap.training.design import halton_within

TIMED = 3  # solves, of which the first may spend its time on compiling
LONG = 60.0  # seconds: beside a solve as long as this, compiling matters little


class Cost(NamedTuple):
    """`at_once` is the number of solves that can run side by side."""

    stage: str
    at_most: int
    cached: int
    left: int
    at_once: int


def plan(project: Project, out: Path) -> Outcome:
    if project.direct or not project.can_solve:
        remedy = "`momentmap check` times one estimation" if project.direct else "Its draws are solved elsewhere"
        raise MomentmapError(f"momentmap solves this model at no draws, so there are none to plan. {remedy}.")
    project.read_files()
    seconds, workers = _seconds_per_solve(project), worker_count(project.config.workers)
    with silenced():
        costs = list(_costs(project, workers))
        alone = Project(project.config, "estimate")
        alone.says_what_it_reads = False
        differs = project.has_targets and alone.is_from_nothing and not project.is_from_nothing
        other = _of_estimate(alone, Replay(), workers) if differs else None

    table = pd.DataFrame(costs).assign(seconds=[ceil(cost.left / cost.at_once) * seconds for cost in costs])
    table = table.drop(columns="at_once")
    table.loc[len(table)] = ["all", *(table[name].sum() for name in table.columns[1:])]
    write_csv(table, out / "plan.csv")
    times = [duration(each) if left else "" for each, left in zip(table["seconds"], table["left"], strict=True)]
    lines = [
        f"A solve takes {seconds:.3g} s. On {workers} worker{'s' * (workers > 1)}, the stages need at most:",
        text_table(table.drop(columns="seconds").rename(columns={"at_most": "solves"}).assign(time=times)),
        *_remarks(project),
    ]
    if other is not None:
        lines.append(
            f"`momentmap estimate` on its own starts from nothing: at most {other.at_most:,} solves, with "
            f"{other.cached:,} cached and {other.left:,} left. training.size=0 does so in the pipeline too."
        )
    return Outcome("\n".join(lines), {"seconds_per_draw": seconds, "solves_left": table["left"].iloc[-1]})


def _seconds_per_solve(project: Project) -> float:
    """At the first draws of a training set, or first at the start, so that the stages can use these solves."""
    solver, space = Solver(project.model, 1), project.model.space
    if project.is_from_nothing and project.has_targets:
        project.rehearsal  # noqa: B018
    for theta in space.from_unit(halton_within(space, TIMED, project.config.training.seed)):
        if solver.seconds_per_solve > LONG:
            break
        solver.attempt(theta)
    return solver.seconds_per_solve


def _costs(project: Project, workers: int) -> Iterator[Cost]:
    training, replay = project.config.training, Replay()
    if project.has_targets:
        project.rehearsal  # noqa: B018  # a mistake shows now, and not after the solves
        project.estimator.check(project)
    if project.will_simulate and not project.is_from_nothing:
        yield _cost("training set", project.size, replay, lambda: project.training, workers)
        if training.validation_size and training.validation_path is None:
            most = training.validation_size * (len(project.model.space) + 1)
            yield _cost("validation set", most, replay, lambda: project.validation_draws, workers)
    if project.has_targets:
        yield _of_estimate(project, replay, workers)
        names = project.config.report.studies
        own = sum(project.studies[name].most_solves(project) for name in names)
        shared = project.study_options.get("solves", 0) if names else 0
        cost = _cost("studies", shared + own, replay, lambda: _share_solves(project), workers)
        yield cost._replace(left=max(cost.left, own))
    elif not project.will_simulate or project.is_from_nothing:
        project.targets  # noqa: B018  # there is nothing to plan without them


def _of_estimate(project: Project, replay: Replay, workers: int) -> Cost:
    settings = project.config.estimation
    most = project.estimator.most_solves(project) + settings.weight_samples * project.has_simulated_weights
    at_once = min(workers, settings.batch or max(2, int(project.rehearsal.free.sum()) // 3))
    return _cost("estimate", most, replay, lambda: project.estimate, at_once)


def _cost(stage: str, most: int, replay: Replay, work: Callable[[], object], at_once: int) -> Cost:
    cached, is_whole = replay.of(work) if most else (0, True)
    return Cost(stage, most, cached, 0 if is_whole else max(most - cached, 1), at_once)


def _share_solves(project: Project) -> None:
    """All that the studies do before their rows, each of which may solve on its own."""
    project.baseline  # noqa: B018
    plans = []
    for name in project.config.report.studies:
        try:
            plans.append(project.plan(name))
        except MomentmapError:
            continue  # the report passes over it too
    next(joined([each for each in plans if isinstance(each, Plan)], None), None)


def _remarks(project: Project) -> Iterator[str]:
    config = project.config
    uncounted = {
        "refined rows": config.studies.refine not in (None, "none", 0),
        "refined validation": config.validation.refine,
        "the Monte Carlo study": "monte_carlo" in config.report.studies,
        "spot checks": project.model.spot_check,
    }
    if not project.has_targets:
        yield "There are no targets yet, so the estimate and the studies are left out."
    yield "The estimate and the studies stop once they are accurate, which is often far sooner."
    yield f"Not counted: {listed([*(name for name, holds in uncounted.items() if holds), 'the time between solves'])}."
    if project.estimator.other_models(project):
        yield "The estimate's last solves use model.precise, and take longer."
