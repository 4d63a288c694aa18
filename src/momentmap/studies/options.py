"""The options that every study takes, whatever its estimator."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict, get_args

from momentmap.core.counts import require_count
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.direct import DirectModel
from momentmap.estimators import estimator_of
from momentmap.execution.parallel import Progress, local_count
from momentmap.inference.hook import Estimator, Refine, Setting
from momentmap.inference.result import Estimate
from momentmap.moments import Panel, Recipe
from momentmap.smm.rows import MOST_SOLVES


class StudyOptions(TypedDict, total=False):
    """What every study takes. An estimate by likelihood or GMM is exact and holds its model and data, so it needs none.

    Attributes:
        model: The true model, which shared solves and refining need.
        panel: The data behind the baseline. The bootstrap resamples it, and it shows what a sample shares with it.
        recipe: How to measure a panel; by default as the model does.
        solves: The most solves that the rows may share, to make the emulator accurate at all of them. By default
            1,400 if there is a model; 0 solves nothing.
        refine: The rows to take on to the exact estimate: "none" (the default), "untrusted", "all", or a number of
            them, chosen at random.
        workers: The number of processes; all cores by default.
        progress: Called with the number of rows done and the number to do.
    """

    model: Model | DirectModel | None
    panel: Panel | None
    recipe: Recipe | None
    solves: int | None
    refine: Literal["none", "untrusted", "all"] | int
    workers: int | None
    progress: Progress | None


def estimator_for(baseline: Estimate, options: Mapping[str, Any]) -> Estimator[Any]:
    """Where every study begins."""
    if not isinstance(baseline, Estimate):
        raise MomentmapError(f"A study starts from an estimate, not a {type(baseline).__name__}. Call estimate first.")
    return estimator_of(baseline, setting_of(options))


def setting_of(options: Mapping[str, Any]) -> Setting:
    names = list(StudyOptions.__annotations__)
    places = locate(options, names, "option", "the study")
    setting = Setting(**{names[place]: value for place, value in zip(places, options.values(), strict=True)})
    if setting.refine not in get_args(Refine) and not (type(setting.refine) is int and setting.refine >= 0):
        raise MomentmapError(f"refine is {setting.refine!r}. Give none, untrusted, all, or a number of rows.")
    if setting.solves is not None:
        require_count("solves", setting.solves, 0, MOST_SOLVES)
    if setting.workers is not None:
        local_count(setting.workers)
    return setting
