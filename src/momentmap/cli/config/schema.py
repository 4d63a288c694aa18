"""The keys that all projects share. Those of a surrogate, an estimator or a study are declared with it."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

from momentmap.cli.config.choices import STUDIES
from momentmap.cli.config.options import Interval, Section, key, keys_of
from momentmap.direct import Options
from momentmap.execution.cluster import PATIENCE
from momentmap.moments import Recipe
from momentmap.moments.covariance import MOST_ROUNDS
from momentmap.smm import exact
from momentmap.smm.rows import MOST_SOLVES, SOLVES
from momentmap.training.design import MOST_DRAWS

SIZE = 5_000  # draws, where some are needed and the config names no number
DrawCount = Annotated[int, Field(gt=0, le=MOST_DRAWS)]
_FILE_OPTIONS = "How to read the file: decimal, encoding, sheet, missing, names, text, comments."


class ModelConfig(Section):
    """Any other key is an argument of `source`. Each file of conf/model sets those that it needs."""

    model_config = ConfigDict(extra="allow")

    source: str | None = key(None, "FILE.py:NAME of a Model, a function that gives one, or a function(theta, seed).")
    estimated_by: Literal["likelihood", "conditions"] | None = key(None, "What a function(theta, panel) gives.")
    published: str | None = key(None, "MODULE:NAME of a paper's targets and estimates.")
    policies: str | None = key(None, "MODULE:NAME of a function that gives the policies for solve to draw.")
    precise: dict[str, Any] = key({}, "The keys of the model that change when an estimator asks for precision.")
    parameters: dict[str, Interval] | list[str] | None = key(None, "NAME: [LOWER, UPPER].")
    options: dict[str, Any] = key({}, _FILE_OPTIONS)


@keys_of(Recipe.targets, without=["seed"])
class DataConfig(Section):
    """Any other key is an argument of `source`."""

    model_config = ConfigDict(extra="allow")

    source: str = key("momentmap.data:read_panel", "The function that reads the panel; data=NAME chooses one.")
    path: str | None = key(None, "The panel's file.")
    options: dict[str, Any] = key({}, _FILE_OPTIONS)
    recipe: dict[Any, Any] | None = key(None, "The moments to measure; by default the model's own.")
    covariance: Literal["influence", "bootstrap"] = key(meaning="Of the moments: influence or bootstrap.")
    rounds: Annotated[int, Field(gt=0, le=MOST_ROUNDS)] = key(meaning="Of that bootstrap.")


class Training(Section):
    size: Annotated[int, Field(ge=0, le=MOST_DRAWS)] | None = key(
        None, f"Draws spread over the bounds; 0 for none. By default {SIZE:,}, or none if estimate or study needs none."
    )
    validation_size: Annotated[int, Field(ge=0, le=MOST_DRAWS)] = key(
        150, "Each costs one solve more than there are parameters; 0 holds out training draws instead."
    )
    seed: NonNegativeInt = key(0, "Of the draws.")
    include: str | list[str] = key([], "Files of earlier draws, or their folders. They count towards size.")
    nested_at: dict[str, float] = key({}, "NAME: VALUE, at which a new parameter gives the model of those draws.")
    path: str | None = key(None, "A table of draws, or a folder that simulate wrote, to use instead of simulating.")
    validation_path: str | None = key(None, "The same for the validation set.")
    map_path: str | None = key(None, "A folder that fit wrote, whose map to use instead of learning it again.")
    model: dict[str, Any] = key({}, "The keys of the model that put it in the parameters in which it is estimated.")


class TargetsConfig(Section):
    path: str | None = key(None, "A table with moment, value and perhaps std_error.")
    covariance: str | None = key(None, "A square table with the moments' names on both sides.")
    moments: list[str] | None = key(None, "Those to target; by default every row of targets.path.")
    external: list[str] | None = key(None, "Those for the test of external validity; by default all the others.")
    curves: str | list[str] = key([], "How the moments of a curve are named, as in 'wealth_{age}' or '*_{age}'.")
    observations: PositiveInt | None = key(None, "The size of the data's sample, for the simulation error.")
    clusters: Annotated[int, Field(ge=2)] | None = key(None, "How many gave the covariance, which matters if few.")
    options: dict[str, Any] = key({}, _FILE_OPTIONS)


@keys_of(Options, without=["weights", "fixed", "bounds", "first_weights", "calibrated", "calibrated_covariance"])
class Estimation(Section):
    """The keys from errors on are for a likelihood or conditions."""

    weights: str = key("optimal", "Or diagonal, shrunk, identity, simulated, a table's path, or for GMM iterated.")
    weight_samples: PositiveInt = key(200, "For weights=simulated: the samples, each a solve, behind the covariance.")
    fixed: dict[str, float] = key({}, "NAME: VALUE, for parameters that are not estimated.")
    bounds: dict[str, Interval] = key({}, "NAME: [LOWER, UPPER], within those of the training set.")
    calibrated: dict[str, tuple[float, float] | float] = key(
        {}, "NAME: [VALUE, STD_ERROR], for parameters that are held at outside values, whose errors are carried along."
    )
    calibrated_covariance: str | None = key(None, "A square table of theirs; they then need only NAME: VALUE.")
    solves: Annotated[int, Field(ge=1, le=exact.MOST_SOLVES)] | None = key(
        None, f"The most for an exact estimate; from nothing by default {exact.JACOBIANS} x (free parameters + 1)."
    )
    batch: Annotated[int, Field(ge=1, le=exact.MOST_BATCH)] | None = key(
        None, "The fewest solves in a round; raise it to fill more workers. It changes which solves are made."
    )
    start: dict[str, float] = key({})


class ValidationConfig(Section):
    noise: NonNegativeInt = key(0, "Rounds of sampling noise for each draw, to measure the coverage of intervals.")
    refine: bool = key(False, "Validate refined estimates.")


class GroupConfig(Section):
    moments: list[str]
    replaces: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()


class Studies(Section):
    """Any other key is the name of a study, and holds its own keys."""

    model_config = ConfigDict(extra="allow")

    solves: Annotated[int, Field(ge=0, le=MOST_SOLVES)] = key(
        SOLVES, "The most further solves that a study's rows, or all the studies of a report, may share; 0 for none."
    )
    refine: Literal["none", "untrusted", "all"] | Annotated[int, Field(ge=0, strict=True)] | None = key(
        None, "Rows to refine on the true model: none, untrusted, all, or a number; by default none, or ten trials."
    )
    groups: dict[str, GroupConfig | list[str]] | None = key(
        None, "NAME: [MOMENTS] or NAME: {moments, replaces, excludes}; by default each untargeted moment."
    )


class Report(Section):
    title: str = key("Estimation report", "At the top of the page.")
    studies: list[str] = key(["identification", "add_one", "subsets", "profile", "bootstrap"], "Those that it runs.")
    thresholds: dict[str, float] = key({}, "NAME: VALUE, against which the breakdown is measured; by default zero.")
    labels: dict[str, str] = key({}, "NAME: WORDS, which stand for a parameter or moment in tables and figures.")
    symbols: dict[str, str] = key({}, "NAME: a LaTeX formula, between single quotes.")
    inputs: list[str] | dict[str, str] | None = key(
        None, "Folders that estimate, fit and study wrote, as a list or TITLE: FOLDER; by default it runs them."
    )


class Tracking(Section):
    enabled: bool = key(True, "Log each run to MLflow, in mlflow.db or at MLFLOW_TRACKING_URI.")
    experiment: str = key("momentmap", "MLflow's name for the runs together.")


class Cluster(Section):
    address: str | None = key(None, "Of a running scheduler.")
    slurm: dict[str, Any] = key({}, "Or the arguments of dask_jobqueue.SLURMCluster, such as cores and walltime.")
    jobs: PositiveInt = key(10, "The SLURM jobs to ask for.")
    patience: PositiveFloat = key(PATIENCE, "The seconds to wait with no worker and no job in the queue.")


class Pipeline(Section):
    model: str | None = key(None, "A file or folder that the model reads, if DVC cannot tell that by itself.")
    data: str | None = key(None, "The same for the data.")


class Config(Section):
    out: str | None = key(None, "The folder to write; by default the run's own, under outputs/.")
    workers: PositiveInt | None = key(None, "Processes; by default all cores.")
    cache: str | None = key("outputs/cache", "The folder that keeps every finished solve.")
    theta: dict[str, float] = key({}, "Where to solve; by default at the published estimate, or mid-way in the bounds.")
    model: ModelConfig = key({}, "The model; model=NAME chooses one.")
    data: DataConfig = key({}, "A panel on which to measure the targets.")
    training: Training = key({}, "The solves from which the surrogate learns.")
    targets: TargetsConfig = key({}, "By default measured on data.path, or else the model's published ones.")
    surrogate: dict[str, Any] = key({"kind": "local"}, "Its kind, and the keys of that kind.")
    estimator: dict[str, Any] = key({"kind": "refined"}, "Its kind, and the keys of that kind.")
    estimation: Estimation = key({}, "What is estimated, and with which weights.")
    validation: ValidationConfig = key({}, "How fit tests the surrogate.")
    study: str = key("add_one", f"One of {', '.join(STUDIES)}; or all, for each of report.studies.")
    studies: Studies = key({}, "What all studies share, and then the keys of each.")
    report: Report = key({}, "The page, and what goes into it.")
    tracking: Tracking = key({}, "The record of runs.")
    cluster: Cluster = key({}, "Dask, in place of this machine's cores.")
    pipeline: Pipeline = key({}, "What `dvc repro` watches besides the config, the model and the files that they name.")
