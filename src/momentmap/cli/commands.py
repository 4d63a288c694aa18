"""What each command writes into its folder, says, and gives to MLflow."""

from collections.abc import Callable, Iterator
from pathlib import Path

from momentmap.cli.config.choices import STUDIES
from momentmap.cli.costs import plan
from momentmap.cli.direct import DIRECT_COMMANDS, nothing_fitted, require_no_draws
from momentmap.cli.emulator import write_map
from momentmap.cli.outcome import METRICS_VERSION, Outcome, solved
from momentmap.cli.project import Project
from momentmap.cli.summaries import estimate_summary, metrics_of, report_summary
from momentmap.cli.waves import wave
from momentmap.core.errors import MomentmapError
from momentmap.core.results import text_table
from momentmap.data import read_table, write_targets
from momentmap.data.writing import write_csv, write_json
from momentmap.report.records import Record, Storable, discard_record, read_record, record_of
from momentmap.report.saving import save_record
from momentmap.report.writing import titled, write_report
from momentmap.smm.exact import JACOBIANS, Interrupted
from momentmap.solving import Solver
from momentmap.studies.study import Study
from momentmap.training.checking import check_model
from momentmap.training.design import halton_design
from momentmap.training.storage import load_draws, save_draws

_NO_VALIDATION = "training.size is 0, so there is no surrogate to validate."


def run_command(name: str, project: Project, out: Path) -> Outcome:
    if name in DIRECT_COMMANDS and project.direct is not None:
        return DIRECT_COMMANDS[name](project, project.direct, out)
    if name in ("fit", "estimate", "study") or (name == "report" and project.config.report.inputs is None):
        project.read_files()
    return COMMANDS[name](project, out)


def check(project: Project, out: Path) -> Outcome:
    size = project.size or JACOBIANS * (len(project.model.space) + 1)
    found = check_model(project.model, size=size, workers=project.config.workers)
    failure = "The model has problems. Fix those above." if found.problems else ""
    return Outcome(found.summary(), {"seconds_per_draw": found.seconds_per_draw}, failure=failure)


def solve(project: Project, out: Path) -> Outcome:
    theta = project.theta({})
    model = project.stated_model()
    return solved(project, model.space.named(theta), *Solver(model).attempt(theta), out)


def design(project: Project, out: Path) -> Outcome:
    config = project.config
    if not project.size:
        raise MomentmapError("training.size is 0, so the design would be empty. Give the number of its draws.")
    file, is_wave = out / "design.csv", config.training.path is not None and project.has_targets
    declared = project.model.parameters if project.can_solve else config.model.parameters
    if not isinstance(bounds := project.space.bounds if is_wave else declared, dict):
        raise MomentmapError('A design needs bounds. Set "model.parameters={NAME:[LOWER,UPPER],...}".')
    if file.exists() and list(read_table(file).columns) != list(bounds):
        raise MomentmapError(f"{file} has other columns, perhaps your moments. Rename it, or choose another out.")
    if is_wave:
        draws, text = wave(project)
        write_csv(draws, file)
        return Outcome(text, training_hash=project.training.digest)
    write_csv(halton_design(bounds, project.size, seed=config.training.seed, constraints=project.constraints), file)
    return Outcome(
        f"design.csv has {project.size:,} draws. Solve your model at each with one seed, add a column for "
        "each moment, and give the file as training.path."
    )


def simulate(project: Project, out: Path) -> Outcome:
    if project.is_from_nothing:
        require_no_draws(out)
        return Outcome("training.size is 0, so there is no training set. estimate and study make their own solves.")
    training, validation = project.training, project.validation_draws
    save_draws(training, out / "training.parquet")
    lines = [f"Training set: {training.summary()}"]
    if validation is None:
        (out / "validation.parquet").unlink(missing_ok=True)  # it would belong to another training set
    else:
        save_draws(validation, out / "validation.parquet")
        lines.append(f"Validation set: {validation.summary()}")
    return Outcome("\n".join(lines), {"draws": len(training), "usable_draws": len(training.usable)}, training.digest)


def fit(project: Project, out: Path) -> Outcome:
    if project.is_from_nothing and project.config.training.path is not None:  # a stage of the pipeline
        return nothing_fitted(out, _NO_VALIDATION)
    validation = project.validation
    record = record_of(validation)
    save_record(record, out)
    scores = {"one_minus_r2": validation.one_minus_r2, "draws": validation.counts}
    write_json({"format_version": METRICS_VERSION, **scores}, out / "metrics.json")
    metrics, lines = metrics_of(record), [f"The surrogate is {project.surrogate}.", validation.summary()]
    write_map(project.surrogate, out)
    if project.config.validation.noise:
        lines += [
            "",
            "How often a 95% interval holds the truth:",
            text_table(validation.scores().drop(columns="one_minus_r2")),
        ]
    if project.has_targets:
        record = project.record(project.baseline)
        save_record(record, out / "estimate", pictures=False)
        metrics, lines = metrics | metrics_of(record), [*lines, "", estimate_summary(record)]
    return Outcome("\n".join(lines), metrics, project.training.digest)


def targets(project: Project, out: Path) -> Outcome:
    project.says_what_it_reads = False  # that is this command's result
    if not project.has_panel:
        found, lines = project.targets, ["data.path is not set, so these are the targets as given or published."]
    else:
        found, lines = project.measured, [project.data.summary()]
        write_csv(project.data.screens, out / "screens.csv")
    write_targets(found, out)
    lines += ["", text_table(found.to_frame()), *(f"Note: {note}" for note in found.notes)]
    return Outcome(
        "\n".join(lines), {f"moment.{name}": value for name, value in zip(found.names, found.values, strict=True)}
    )


def estimate(project: Project, out: Path) -> Outcome:
    saves_draws = not project.direct and project.is_from_nothing
    if saves_draws and (out / "training.parquet").is_file() and not _has_own_draws(out):
        require_no_draws(out)
    try:
        result, is_interrupted = project.estimate, False
    except Interrupted as stop:
        result, is_interrupted = stop.estimate, True
    record, digest = project.record(result), _training_hash(project)
    if saves_draws:
        save_draws(result.problem.training, out / "training.parquet")  # for a revision of the model to include
        digest = result.problem.training.digest
    # Drawing would double the time of a quick look.
    save_record(record, out, pictures=project.config.tracking.enabled or record.facts["exact"])
    write_json({"format_version": METRICS_VERSION, "estimate": record.facts["estimates"]}, out / "metrics.json")
    return Outcome(estimate_summary(record, with_fit=True), metrics_of(record), digest, is_interrupted=is_interrupted)


def study(project: Project, out: Path) -> Outcome:
    name, lines = project.config.study, list[str]()
    metrics: dict[str, float] = {}
    for earlier in STUDIES if name == "all" else ():
        discard_record(out / earlier, "study")  # the report would take it for part of this run
    for result in _listed_studies(project, lines) if name == "all" else [project.study(name)]:
        record = record_of(result)
        save_record(record, out / result.name if name == "all" else out)
        metrics |= metrics_of(record)
        lines.append(result.summary())
    return Outcome("\n\n".join(lines), metrics, _training_hash(project))


def report(project: Project, out: Path) -> Outcome:
    inputs, lines = project.config.report.inputs, list[str]()
    if isinstance(inputs, dict):
        records: dict[str, Record] = {}
        for title, folder in inputs.items():
            found = titled(_records_in(Path(folder).expanduser(), project))
            records |= {f"{title}: {name}" if len(found) > 1 else title: record for name, record in found.items()}
    elif inputs is not None:
        records = titled([record for folder in inputs for record in _records_in(Path(folder).expanduser(), project)])
    else:
        project.check_report()
        lines += [f"Note: {_NO_VALIDATION}"] * (not project.direct and project.is_from_nothing)
        estimates = dict.fromkeys([project.estimate, project.baseline])
        others: list[Storable] = [*project.validations, *_listed_studies(project, lines)]
        records = titled([*map(project.record, estimates), *others])
    write_report(records, out, **project.config.report.model_dump(exclude={"studies", "inputs"}))
    metrics = {key: value for record in reversed(records.values()) for key, value in metrics_of(record).items()}
    main = next(record for record in records.values() if record.kind == "estimate")
    return Outcome(
        "\n\n".join([*lines, report_summary(main, records)]), metrics, main.facts.get("training", {}).get("hash", "")
    )


def _training_hash(project: Project) -> str:
    """A command that never asked for the training set must not have it simulated for the sake of its hash."""
    if "baseline" in vars(project) and not project.direct:
        return str(project.baseline.problem.training.digest)
    return project.training.digest if "training" in vars(project) else ""


def _has_own_draws(folder: Path) -> bool:
    """Whether its draws are those of an estimate's loop, which the next estimate may replace."""
    if not (folder / "result.json").is_file():
        return False
    facts = read_record(folder).facts
    return facts["exact"] and facts.get("training", {}).get("hash") == load_draws(folder / "training.parquet").digest


def _listed_studies(project: Project, lines: list[str]) -> Iterator[Study]:
    """Those of report.studies that apply. Each that does not adds a line."""
    project.baseline  # noqa: B018  # a mistake that all share is an error
    for name, result in project.studies_together(project.config.report.studies):
        if isinstance(result, Study):
            yield result
        else:
            lines.append(f"Warning: the study {name} was not run. {result}")


def _records_in(folder: Path, project: Project) -> list[Record]:
    """The folder's own result, and those of its subfolders, with studies in the order of report.studies."""
    order: dict[str, int] = {name: place for place, name in enumerate(project.config.report.studies)}
    inner = sorted(
        (file.parent for file in folder.glob("*/result.json")),
        key=lambda path: (order.get(path.name, len(order)), path),
    )
    has_own = (folder / "result.json").is_file() or not (inner or (folder / "run_config.yaml").is_file())
    return [read_record(path) for path in ([folder] if has_own else []) + inner]


COMMANDS: dict[str, Callable[[Project, Path], Outcome]] = {
    command.__name__: command
    for command in (check, plan, solve, design, simulate, fit, targets, estimate, study, report)
}
