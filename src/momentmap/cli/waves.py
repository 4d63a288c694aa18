"""The next draws for a model that is solved elsewhere."""

from contextlib import suppress

import pandas as pd
from threadpoolctl import threadpool_limits

from momentmap.cli.project import Project
from momentmap.core.errors import MomentmapError
from momentmap.smm.loop.sharing import Sharing
from momentmap.smm.rows import MOST_SOLVES
from momentmap.studies.runner import Plan
from momentmap.surrogates.emulator.learned_map import LearnedMap


def wave(project: Project) -> tuple[pd.DataFrame, str]:
    """The draws, and what to tell the user. They serve the estimate, and the rows of the studies to come."""
    config = project.config
    if project.size > MOST_SOLVES:
        raise MomentmapError(f"A wave can have {MOST_SOLVES:,} draws at most. Lower training.size.")
    if not isinstance(learned := project.baseline.surrogate, LearnedMap):
        raise MomentmapError(
            "Only the emulator can aim draws at the targets. Add surrogate=emulator, or leave out training.path for "
            "draws that are spread over the bounds."
        )
    problems, served = [project.baseline.problem], ["the estimate"]
    is_chosen = config.study not in ("all", type(config).model_fields["study"].default)
    for name in [config.study] if is_chosen else config.report.studies:
        with suppress(*(() if is_chosen else (MomentmapError,))):  # the report skips a study that does not apply, too
            if isinstance(plan := project.plan(name), Plan) and plan.is_estimating:
                problems += plan.problems()
                served.append(name)
    with threadpool_limits(1):
        sharing = Sharing(learned, problems)
        theta = learned.draws.space.from_unit(sharing.chosen(project.size, config.training.seed))
    return pd.DataFrame(theta, columns=learned.draws.space.names), (
        f"On the {len(learned.draws):,} draws so far, {sharing}.\n"
        f"design.csv has {len(theta):,} further draws, aimed at {', '.join(served)}. Solve your model at each with the "
        f"same seed as before, and add them below the rows of {config.training.path}."
    )
