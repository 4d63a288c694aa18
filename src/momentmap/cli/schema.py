"""The types of the config's keys. conf/ says what each means.

Defaults stand here too, so that a config written before a key existed still runs.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, ValidationError, model_validator

from momentmap.core.errors import MomentmapError
from momentmap.core.names import suggestion

Decay = Annotated[float | Literal["log"], Field(union_mode="left_to_right")]
Interval = tuple[float, float]
StudyName = Literal[
    "identification",
    "add_one",
    "leave_one_out",
    "subsets",
    "splits",
    "misspecification",
    "bootstrap",
    "surrogates",
    "sizes",
    "monte_carlo",
    "counterfactual",
]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config.get("extra") != "allow":
            for key in given.keys() - cls.model_fields.keys():
                raise ValueError(f"unknown key '{key}'{suggestion(key, cls.model_fields)}")
        return given


class Choice(Section):
    """One of a config group, whose other keys are the arguments of a function."""

    kind: str

    def arguments(self, *omitted: str) -> dict[str, Any]:
        return self.model_dump(exclude={"kind", *omitted}, exclude_none=True)


class SurrogateConfig(Choice):
    kind: Literal["local", "paper", "tobit", "neural", "auto"] = "local"
    order: PositiveInt | None = None
    k: Decay | None = None
    refits: NonNegativeInt | None = None
    log: bool | None = None
    layers: PositiveInt | None = None
    units: PositiveInt | None = None
    iterations: PositiveInt | None = None
    family: Literal["local", "paper", "tobit"] | None = None
    orders: list[PositiveInt] | None = None
    ks: list[Decay] | None = None
    draws: PositiveInt | None = None


class EstimatorConfig(Choice):
    kind: Literal["surrogate", "refined", "tiktak"] = "refined"
    precise: bool = False
    max_solves: PositiveInt | None = None
    tolerance: float | None = None
    starts: PositiveInt | None = None
    evaluations: PositiveInt | None = None


class ModelConfig(Section):
    """Any other key is an argument of `source`."""

    model_config = ConfigDict(extra="allow")

    source: str | None = None
    published: str | None = None
    policies: str | None = None
    precise: dict[str, Any] = {}
    parameters: dict[str, Interval] | list[str] | None = None
    options: dict[str, Any] = {}


class DataConfig(Section):
    """Any other key is an argument of `source`."""

    model_config = ConfigDict(extra="allow")

    source: str = "momentmap.data:read_panel"
    path: str | None = None
    options: dict[str, Any] = {}
    recipe: dict[Any, Any] | None = None
    covariance: Literal["influence", "bootstrap"] = "influence"
    rounds: PositiveInt = 200


class Training(Section):
    size: PositiveInt = 5000
    validation_size: NonNegativeInt = 150
    seed: NonNegativeInt = 0
    path: str | None = None
    validation_path: str | None = None


class TargetsConfig(Section):
    path: str | None = None
    covariance: str | None = None
    moments: list[str] | None = None
    observations: PositiveInt | None = None
    options: dict[str, Any] = {}


class Estimation(Section):
    weights: str = "optimal"
    fixed: dict[str, float] = {}
    bounds: dict[str, Interval] = {}


class ValidationConfig(Section):
    noise: NonNegativeInt = 0
    refine: bool = False


class GroupConfig(Section):
    moments: list[str]
    replaces: list[str] = []
    excludes: list[str] = []


class Identification(Section):
    moments: list[str] | dict[str, Interval | None] | None = None
    points: PositiveInt = 21


class Splits(Section):
    by: str | None = None
    window: tuple[NonNegativeInt, NonNegativeInt] | None = None
    path: str | None = None


class Misspecification(Section):
    setting: str | None = None
    span: Interval = (0.0, 1.0)
    points: Annotated[int, Field(ge=1, le=100_000)] = 40
    model: dict[str, Any] = {}
    path: str | None = None
    draws: PositiveInt | None = None
    targets: dict[str, list[str]] | None = None
    quantities: list[str] | None = None


class Counterfactual(Section):
    parameter: str | None = None
    span: Interval | None = None
    points: PositiveInt = 21
    along: dict[str, str] = {}
    quantities: list[str] | None = None


class Bootstrap(Section):
    rounds: Annotated[int, Field(ge=2, le=100_000)] = 200
    seed: NonNegativeInt = 0


class Surrogates(Section):
    families: list[str] | None = None
    ks: list[Decay] = [0.0, 0.5, 1.0, 2.0, 5.0, 10.0, "log"]
    draws: PositiveInt | None = 30


class Sizes(Section):
    sizes: list[PositiveInt] | None = None
    draws: PositiveInt | None = None


class MonteCarlo(Section):
    trials: PositiveInt = 200
    truth: dict[str, float] = {}
    known: list[str] = []
    sample: dict[str, Any] = {}
    targets: dict[str, list[str]] | None = None
    weights: list[str] | str = ["optimal"]
    setting: str | None = None
    values: list[float] = []
    draws: PositiveInt | None = None
    seed: NonNegativeInt = 0


class Studies(Section):
    refine: Literal["none", "untrusted", "all"] | Annotated[int, Field(ge=0, strict=True)] | None = None
    groups: dict[str, GroupConfig | list[str]] | None = None
    identification: Identification = Identification()
    splits: Splits = Splits()
    misspecification: Misspecification = Misspecification()
    bootstrap: Bootstrap = Bootstrap()
    surrogates: Surrogates = Surrogates()
    sizes: Sizes = Sizes()
    monte_carlo: MonteCarlo = MonteCarlo()
    counterfactual: Counterfactual = Counterfactual()


class Report(Section):
    title: str = "Estimation report"
    studies: list[StudyName] = ["identification", "add_one", "subsets", "bootstrap"]
    inputs: list[str] | dict[str, str] | None = None


class Tracking(Section):
    enabled: bool = True
    experiment: str = "momentmap"


class Cluster(Section):
    address: str | None = None
    slurm: dict[str, Any] = {}
    jobs: PositiveInt = 10


class Pipeline(Section):
    model: str = "src/momentmap/models"
    data: str = "conf/data"


class Config(Section):
    out: str | None = None
    workers: PositiveInt | None = None
    cache: str | None = "outputs/cache"
    theta: dict[str, float] = {}
    model: ModelConfig = ModelConfig()
    data: DataConfig = DataConfig()
    training: Training = Training()
    targets: TargetsConfig = TargetsConfig()
    surrogate: SurrogateConfig = SurrogateConfig()
    estimator: EstimatorConfig = EstimatorConfig()
    estimation: Estimation = Estimation()
    validation: ValidationConfig = ValidationConfig()
    study: Literal[StudyName, "all"] = "add_one"
    studies: Studies = Studies()
    report: Report = Report()
    tracking: Tracking = Tracking()
    cluster: Cluster = Cluster()
    pipeline: Pipeline = Pipeline()

    @classmethod
    def checked(cls, given: Any) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise MomentmapError(_explanation(error, given)) from None


def _explanation(error: ValidationError, given: Any) -> str:
    """The first bad key. Where a value may have several types, pydantic has an error for each."""

    def key_of(location: tuple[int | str, ...]) -> str:
        node, parts = given, []
        for part in location:
            if isinstance(node, Mapping) and part in node:
                node = node[part]
                parts.append(str(part))
        return ".".join(parts)

    first = max(error.errors(), key=lambda fault: len(key_of(fault["loc"])))
    key = key_of(first["loc"])
    if first["type"] == "value_error":
        return f"In {key or 'the config'}: {first['ctx']['error']}. `--help` lists the keys."
    if first["type"] == "missing":
        return f"{key} is incomplete: it is {first['input']!r}. `--help` shows its form."
    wanted = dict.fromkeys(
        fault["msg"].removeprefix("Input should be ").split(", unable")[0].split(", got")[0]
        for fault in error.errors()
        if key_of(fault["loc"]) == key
    )
    return f"Bad value for {key}: {first['input']!r}. It should be {' or '.join(wanted)}."
