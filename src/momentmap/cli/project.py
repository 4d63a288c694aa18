"""What a config's surrogate, estimator and studies make of its inputs, each when a command first needs it."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import comb
from typing import Any, ClassVar

from momentmap.cli.config.choices import ESTIMATORS, STUDIES, SURROGATES
from momentmap.cli.config.chosen import chosen, declared, require_known, surrogate_keys
from momentmap.cli.config.options import Section
from momentmap.cli.config.schema import Config
from momentmap.cli.first_estimates import by_loop, on_surrogate
from momentmap.cli.inputs import Inputs
from momentmap.cli.progress import Bar
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.direct import DirectModel
from momentmap.direct.estimator import estimate_of, options_of
from momentmap.inference.hook import Inapplicable, Moments
from momentmap.inference.result import Estimate
from momentmap.smm.exact import JACOBIANS
from momentmap.smm.problem import WEIGHTS
from momentmap.smm.targeted import TargetedMoments
from momentmap.smm.versions import require_alike
from momentmap.studies.options import estimator_for
from momentmap.studies.runner import Plan, joined, planner_of, run
from momentmap.studies.study import Study
from momentmap.studies.validation import Validation, require_noise, validate
from momentmap.surrogates.base import Surrogate
from momentmap.surrogates.monomials import require_terms

Options = dict[str, Any]


class Project(Inputs):
    def __init__(self, config: Config, command: str = "") -> None:
        super().__init__(config)
        self.command = command
        self.surrogate_keys = surrogate_keys(SurrogateChoice, config.surrogate)
        self.surrogate_choice = chosen(SurrogateChoice, "surrogate", SURROGATES, self.surrogate_keys)
        self.estimator = chosen(EstimatorChoice, "estimator", ESTIMATORS, {"kind": "refined"} | config.estimator)
        given = config.studies.model_extra or {}
        require_known(config.study, [*STUDIES, "all"], "study")
        for name in config.report.studies:
            require_known(name, list(STUDIES), "study in report.studies")
        for name in given:
            require_known(name, [*STUDIES, *type(config.studies).model_fields], "key in studies")
        self.studies = {
            name: declared(StudyChoice, source).checked(given.get(name, {}), f"studies.{name}")
            for name, source in STUDIES.items()
        }

    @property
    def size(self) -> int:
        """Where the config names none, a command that can do without a training set has none."""
        config, training = self.config, self.config.training
        if training.size is not None or training.path or training.map_path or self.command not in ("estimate", "study"):
            return super().size
        names = config.report.studies if config.study == "all" else [config.study]
        solves_on = config.studies.solves and not any(self.studies[name].needs_spread_draws for name in names)
        is_loop = self.surrogate_choice.is_the_loops and self.estimator.is_the_loops
        return 0 if is_loop and (self.command == "estimate" or solves_on) else super().size

    @cached_property
    def surrogate(self) -> Surrogate:
        self.require_spread_draws("A surrogate")
        self._check_surrogate()
        return self.surrogate_choice.build(self)

    @cached_property
    def baseline(self) -> Estimate:
        """Where studies start: the surrogate's estimate, that of the loop from nothing, or a direct model's own."""
        if self.direct:
            return self.estimate
        self.targets  # noqa: B018  # their absence is found before the training set
        if not self.is_from_nothing:
            return self.approximate(self.surrogate)
        self.check_loop()
        return by_loop(self, self.included, self.estimator.budget(self), self.config.training.nested_at)

    @cached_property
    def estimate(self) -> Estimate:
        if self.direct is not None:
            return self._estimated_directly(self.direct)
        given = self.config.estimation.arguments
        usual = type(self.config.estimation)().arguments | {name: given[name] for name in ("seed", "start")}
        if changed := [name for name, value in given.items() if value != usual[name]]:
            raise MomentmapError(
                f"estimation.{changed[0]} is for a likelihood or conditions, not simulated moments. Leave it out."
            )
        settings = self.config.estimation
        if not self.estimator.is_the_loops and (
            idle := [name for name in ("start", "solves", "batch") if getattr(settings, name)]
        ):
            raise MomentmapError(f"estimation.{idle[0]} is for estimator=refined. Choose that, or leave the key out.")
        self.estimator.check(self)
        result = self.estimator.estimate(self)
        if self.can_solve and self.model.warnings is not None and self.has_panel:
            return replace(
                result, warnings=(*result.warnings, *self.model.warnings(result.parameters, self.data.panel))
            )
        return result

    @cached_property
    def validation(self) -> Validation:
        self.check_validation()
        settings, surrogate = self.config.validation, self.surrogate
        model = self.model if settings.refine else None
        return validate(
            self.training,
            self.validation_draws,
            self.targets if self.has_targets else None,
            surrogate=surrogate,
            weights=self.weights,
            fixed={**self.config.estimation.fixed, **self.calibration.values},
            bounds=self.config.estimation.bounds,
            noise=settings.noise,
            model=model,
            workers=self.config.workers,
            progress=Bar("Validating"),
        )

    @property
    def validations(self) -> list[Validation]:
        """Of each surrogate that the estimate rests on."""
        return [] if self.direct or self.is_from_nothing else [self.validation]

    def check_report(self) -> None:
        """Before the training set, if one is to come."""
        if not self.direct:
            (self.check_loop if self.is_from_nothing else self.check_validation)()
            self.estimator.check(self)
            self.check_labels()

    @property
    def usual_budget(self) -> int:
        """Of one estimate by the loop."""
        return JACOBIANS * (int(self.rehearsal.free.sum()) + 1)

    def check_loop(self) -> None:
        if not self.surrogate_choice.is_the_loops:
            self.require_spread_draws(
                f"The {self.surrogate_keys['kind']} surrogate, with the keys that it has here,",
                "choose surrogate=emulator and leave its keys alone",
            )

    def check_version(self, changes: Mapping[str, Any]) -> None:
        """A variant's fixed values, weights and model, before the training set if one is to come."""
        if not self.direct:
            self.space.positioned(changes.get("fixed", {}))
            locate([changes.get("weights", WEIGHTS[0])], WEIGHTS, "weight matrix", "studies.variants.values")
            if "model" in changes:
                require_alike(self.space, changes["model"])

    def check_validation(self) -> None:
        settings, training = self.config.validation, self.config.training
        self.require_spread_draws("Validation")
        if settings.refine:
            self.true_model()
        if settings.noise:
            draws = training.validation_size if self.will_simulate and training.validation_path is None else 1
            require_noise(settings.noise, draws or 1, self.has_targets and self.targets.covariance is not None)
        self._check_surrogate()

    @cached_property
    def moments(self) -> Moments[Any]:
        """Those that the baseline matches, for checks that must come before the training set."""
        return estimator_for(self.baseline, {}).moments() if self.direct else TargetedMoments(self.rehearsal)

    @property
    def targeted(self) -> Sequence[str]:
        """The names of those that it targets, which take no solve to know."""
        return list(self.moments.targets) if self.direct else self.targets.targeted

    def truth(self, given: Mapping[str, float]) -> dict[str, float]:
        """The parameters at which to draw data. A direct model without a truth of its own takes its estimate."""
        if (model := self.direct) is None:
            return self.stated_model().space.named(self.theta(given))
        given = {**given, **self.config.theta}
        is_known = len(model.whole_space.positioned({**model.truth, **given})) == len(model.whole_space)
        usual = {} if is_known or not self.has_panel else self.estimate.fitted.parameters
        return model.changed(truth=usual or model.truth).complete(given)

    def trial_options(self, has_sample: bool) -> Options:
        """A direct model is estimated as on the data, and redraws their rows if it has no other way to draw any."""
        if (model := self.direct) is None:
            return {}
        is_redrawn = not (has_sample or model.sample) and model.redraw
        return {"estimation": self.direct_options} | (self.panel_options if is_redrawn else {})

    def plan(self, name: str) -> Plan | Callable[[], Study]:
        """A study's plan, or for one that makes none, what runs it."""
        study = self.studies[name]
        if study.needs_spread_draws and not self.direct:
            self.require_spread_draws(f"The study {name}")
        try:
            study.check(self)
        except Inapplicable as reason:
            raise reason.of(name, self.direct.method if self.direct else "simulated moments") from None
        return study.plan(self, study.options(self) | {"progress": Bar(name)})

    def study(self, name: str) -> Study:
        plan = self.plan(name)
        return run(plan) if isinstance(plan, Plan) else plan()

    def studies_together(self, names: Sequence[str]) -> Iterator[tuple[str, Study | MomentmapError]]:
        """Each study, or why it was not run. They share one budget of solves."""
        made = {name: _or_refusal(self.plan, name) for name in names}
        batches = joined([plan for plan in made.values() if isinstance(plan, Plan)], Bar("Shared solves"))
        for name, plan in made.items():
            if isinstance(plan, Plan):
                yield name, _or_refusal(plan.conclude, next(batches))
            else:
                yield name, plan if isinstance(plan, MomentmapError) else _or_refusal(plan)

    @property
    def effort(self) -> Options:
        refine = self.config.studies.refine
        return {"workers": self.config.workers} | ({} if refine is None else {"refine": refine})

    @property
    def study_options(self) -> Options:
        """The effort, the panel if the baseline was made from it, and the model if the rows can use it."""
        is_measured = self.has_panel and self.config.targets.path is None
        options = self.effort | (self.panel_options if is_measured else {})
        if self.direct or not (self.can_solve or options.get("refine", "none") not in ("none", 0)):
            return options
        solves = {"solves": self.config.studies.solves} if self.surrogate_keys["kind"] == "emulator" else {}
        return options | {"model": self.model} | solves

    def approximate(self, surrogate: Surrogate) -> Estimate:
        self.rehearsal  # noqa: B018  # a mistake is found before the training set
        return on_surrogate(self, self.training, surrogate)

    def require_order(self, order: int) -> None:
        """Refuse a polynomial that is too large in itself, or for the training set to come."""
        count, size = len(self.space), self.size
        require_terms(count, order)
        if self.will_simulate and size <= (terms := comb(count + order, order)):
            raise MomentmapError(
                f"A polynomial of order {order} in {count} parameters needs over {terms:,} usable draws, and "
                f"training.size is {size:,}. Raise that, or choose a lower order."
            )

    def _check_surrogate(self) -> None:
        """With the targets that it is for, since building it may already take the training set."""
        self.surrogate_choice.check(self)
        if self.has_targets:
            self.rehearsal  # noqa: B018

    def _estimated_directly(self, model: DirectModel) -> Estimate:
        config = self.config
        if (kind := config.estimator.get("kind", "refined")) not in ("refined", "surrogate"):
            raise MomentmapError(
                f"estimator={kind} is for simulated moments. To search from several places, set estimation.starts."
            )
        if config.estimation.solves or config.estimation.batch:
            raise MomentmapError("estimation.solves and estimation.batch are for simulated moments. Leave them out.")
        if config.targets.path is not None or config.targets.moments is not None:
            raise MomentmapError(
                f"An estimate by {model.method} has no targets. Give its panel as data.path, and choose among "
                "conditions with estimation.conditions."
            )
        options, data = options_of(self.direct_options), self.data
        truth = model.complete(config.theta) if self.is_simulated else None
        return estimate_of(
            model.fit(data.panel, options), config.workers, Bar("Bootstrap"), truth=truth, remarks=data.notes
        )


class Choice(Section):
    """The keys of a surrogate, an estimator or a study, and what it does with a project."""

    @property
    def is_the_loops(self) -> bool:
        """Whether this surrogate or estimator is the one by which the loop of solves works."""
        return False

    def check(self, project: Project) -> None:
        """Refuse what is past a limit. This comes before the training set, and must not ask for it."""

    def most_solves(self, project: Project) -> int:
        """For `plan`: besides the training set, and those that studies share."""
        return 0

    def other_models(self, project: Project) -> list[Model]:
        """Those that it solves besides the project's own, for the pipeline to watch."""
        return []

    def _called(self, *arguments: Any, **offered: Any) -> Any:
        return self._bound(*arguments, **offered)()

    def _bound(self, *arguments: Any, **offered: Any) -> Callable[[], Any]:
        """`function` with its keys, and with as much of what is offered as it takes."""
        parameters = inspect.signature(self.function).parameters
        takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        taken = {name: value for name, value in offered.items() if takes_all or name in parameters}
        return partial(self.function, *arguments, **taken | self.arguments)


class SurrogateChoice(Choice):
    def check(self, project: Project) -> None:
        self._called()  # which checks its own settings
        if "order" in self.arguments:
            project.require_order(self.arguments["order"])

    def build(self, project: Project) -> Surrogate:
        return self._called()


class EstimatorChoice(Choice):
    def check(self, project: Project) -> None:
        project.true_model()

    def budget(self, project: Project) -> int | None:
        """The most solves for an estimate by the loop; None for its own default."""
        return project.config.estimation.solves

    def estimate(self, project: Project) -> Estimate:
        offered = {"workers": project.config.workers, "progress": Bar(type(self).__name__)}
        return self._called(project.baseline, project.true_model(), **offered)


class StudyChoice(Choice):
    needs_spread_draws: ClassVar[bool] = False

    def options(self, project: Project) -> Options:
        return project.study_options

    def plan(self, project: Project, options: Options) -> Plan | Callable[[], Study]:
        return self._planned(project.baseline, **options)

    def _planned(self, *arguments: Any, **offered: Any) -> Any:
        study = self._bound(*arguments, **offered)
        return study if (planner := planner_of(study)) is None else planner()


def _or_refusal(run: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return run(*arguments)
    except MomentmapError as error:
        return error
