"""How near shared solves bring a study's rows to exact SMM. Each part takes minutes, and `firm` about twenty."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from economies import SHAPES
from exact import polished, subset_targets, verdict
from firm import CACHE, MODEL, TARGETS, run, timed

import momentmap as mm
from momentmap.smm.loop.sharing import Sharing
from momentmap.smm.rows import SOLVES
from momentmap.studies.runner import planner_of

POLISHED = 40


def checked(model: mm.Model, size: int, targets: mm.Targets, solves: int, count: int = POLISHED) -> None:
    """From a training set of this size, or from nothing."""
    baseline, learning = timed(partial(mm.estimate, mm.simulate(model, size) if size else model, targets))
    study, sharing = timed(lambda: mm.subsets(baseline, model=model, solves=solves))
    rows = np.random.default_rng(4).permutation(len(study.table))[:count]
    solved = study.reference_estimate.surrogate.draws
    scores = polished(model, study.table.loc[rows], subset_targets(study, targets, rows), solved)
    first = len(baseline.surrogate.draws)
    print(f"{first:,} draws, {verdict(study, scores)}; {learning:.0f} + {sharing:.0f} s in this process", flush=True)


def firm() -> None:
    """The 1,024 subsets from nothing."""
    checked(replace(MODEL, cache=CACHE), 0, TARGETS, SOLVES)


def trained() -> None:
    """The same after the pipeline's training set."""
    checked(replace(MODEL, cache=CACHE), 5_000, TARGETS, SOLVES)


def smooth_model(shape: str, parameters: int, seed: int) -> tuple[mm.Model, mm.Targets]:
    """Each moment bends along three random directions. Eight further ones miss by 8 to 25 standard errors."""
    rng, count = np.random.default_rng(seed), parameters + 8
    loadings = rng.standard_normal((3, count, parameters)) / parameters**0.5
    loadings[0, :parameters] += 1.2 * np.eye(parameters)
    names, form = [f"m{place}" for place in range(count)], SHAPES[shape]

    def moments(theta: dict[str, float], seed: int) -> dict[str, float]:
        return dict(zip(names, form(*(loadings @ list(theta.values()))), strict=True))

    model = mm.Model(moments, {f"p{place}": (-1, 1) for place in range(parameters)})
    values = form(*(loadings @ rng.uniform(-0.4, 0.4, parameters)))
    values[parameters:] += 0.01 * rng.uniform(8, 25, 8) * rng.choice([-1, 1], 8)
    targets = mm.Targets.of(dict(zip(names, values, strict=True)), std_errors=dict.fromkeys(names, 0.01))
    return model, targets.targeting(names[:parameters])


def smooth(shapes: tuple[str, ...] = tuple(SHAPES), seed: int = 5) -> None:
    """256 subsets on closed forms: from nothing, with 8 parameters and with 25."""
    for shape in shapes:
        for parameters in (8, 25):
            model, targets = smooth_model(shape, parameters, seed)
            print(f"{shape}, {parameters} parameters: ", end="")
            checked(model, 0, targets, SOLVES, 20)


def waves(shapes: tuple[str, ...] = tuple(SHAPES), seed: int = 5) -> None:
    """The same with 8 parameters as a table: 400 draws, then two waves of 300 aimed at the default report's rows."""
    for shape in shapes:
        model, targets = smooth_model(shape, 8, seed)
        table = mm.halton_design(model.parameters, 400).to_numpy()
        for wave in range(3):
            values = np.array([list(model.moments(model.space.named(theta)).values()) for theta in table])
            draws = mm.Draws(model.space, table, targets.names, values, np.full(len(table), "", object))
            baseline = mm.estimate(draws, targets)
            if wave < 2:
                studies = (mm.identification, mm.add_one, mm.subsets, mm.bootstrap)
                problems = [problem for study in studies for problem in planner_of(study)(baseline).problems()]
                table = np.vstack([table, model.space.from_unit(Sharing(baseline.surrogate, problems).chosen(300))])
        study, rows = mm.subsets(baseline), np.arange(5, 256, 13)
        print(shape, verdict(study, polished(model, study.table.loc[rows], subset_targets(study, targets, rows))))


def lifecycle(size: int = 2_000, solves: int = SOLVES) -> None:
    """The life-cycle model's 72 sets of moments, on the survey of 2019. Ten are polished."""
    import yaml

    from momentmap.models.lifecycle import SCF_2019, lifecycle_model
    from momentmap.studies.groups import with_groups

    listed = yaml.safe_load((CACHE.parents[1] / "conf/model/lifecycle.yaml").read_text())["studies"]["groups"]
    groups = {name: mm.Group(each) if isinstance(each, list) else mm.Group(**each) for name, each in listed.items()}
    model, targets = replace(lifecycle_model(), cache=CACHE), SCF_2019.targets
    draws = mm.simulate(model, size)
    print(mm.validate(draws, None, targets).summary())
    study = mm.subsets(mm.estimate(draws, targets), groups, model=model, solves=solves)
    table = study.table.sample(10, random_state=1)
    chosen = [[groups[name] for name in added.split(" + ") if name] for added in table["added"]]
    own = [targets.targeting(with_groups(targets.targeted, each)) for each in chosen]
    print(verdict(study, polished(model, table, own, study.reference_estimate.surrogate.draws)))


if __name__ == "__main__":
    logging.getLogger("momentmap").setLevel(logging.ERROR)
    run(firm, trained, smooth, waves, lifecycle)
