"""The report: one HTML page, with LaTeX tables and PDF figures beside it."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from momentmap.core.errors import MomentmapError
from momentmap.core.names import file_names
from momentmap.data.writing import write_text
from momentmap.report.labels import Labels, as_html
from momentmap.report.latex import tabular
from momentmap.report.overview import Overview, overview
from momentmap.report.records import Record, Storable, read_record, record_of
from momentmap.report.saving import pictures_of, save_pictures
from momentmap.report.specifications import FEWEST
from momentmap.report.tables import (
    Table,
    calibration_table,
    estimates_table,
    external_line,
    fit_table,
    further_tables,
    j_line,
    seeds_table,
    statistics_of,
    study_table,
    validation_table,
)
from momentmap.report.verdicts import mismatch

if TYPE_CHECKING:
    from momentmap.report.canvas import Picture

Source = Storable | Record | str | PathLike[str]

_TITLES = {
    "identification": "Identification",
    "add_one": "Adding one moment",
    "leave_one_out": "Leaving one moment out",
    "subsets": "All sets of moments",
    "profile": "Profile intervals",
    "splits": "Sample splits",
    "surrogates": "Surrogates compared",
    "sizes": "Size of the training set",
    "monte_carlo": "Monte Carlo",
}


@dataclass
class _Section:
    title: str
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: list[Table] = field(default_factory=list)
    pictures: list["Picture"] = field(default_factory=list)


def write_report(
    results: Sequence[Source] | Mapping[str, Source],
    folder: str | PathLike[str],
    *,
    title: str = "Estimation report",
    thresholds: Mapping[str, float] | None = None,
    labels: Mapping[str, str] | None = None,
    symbols: Mapping[str, str] | None = None,
) -> Path:
    """Write `report.html`, which opens offline, with `tables/*.tex` and `figures/*.pdf`. Gives the page's path.

    Args:
        results: Estimates, validations and studies, or folders in which they were saved; perhaps each by its title.
            Estimates stand side by side, and the first is the one that is judged.
        thresholds: For `breakdown`.
        labels: By the name of a parameter, moment or curve, the words that stand for it in tables and figures.
        symbols: The same for LaTeX formulas, such as `r"\\sigma_z"`.
    """
    records = titled(results)
    estimates, studies = ({t: r for t, r in records.items() if r.kind == kind} for kind in ("estimate", "study"))
    if not estimates:
        raise MomentmapError("A report leads with an estimate, and there is none among the results. Add one.")
    main = next(iter(estimates.values()))
    named = Labels.of(labels, symbols, names_in(records.values()))
    opening = overview(main, studies, thresholds or {}, named)
    sections = [
        _Section("Estimates", tables=[estimates_table(estimates)]),
        _Section("Calibrated constants", tables=[calibration_table(main)] if "calibration" in main.tables else []),
        _fit_section(main, estimates),
        _Section("Further tables", tables=further_tables(main)),
        _Section("Specification curves", pictures=_specification_pictures(main, opening)),
    ]
    sections = [section for section in sections if section.lines or section.tables or section.pictures]
    sections += [
        _section(name, records[name], main)
        for kind in ("validation", "study")
        for name in records
        if records[name].kind == kind
    ]

    for section in sections:
        section.tables, section.pictures = [*map(named.table, section.tables)], [*map(named.picture, section.pictures)]

    folder = Path(folder).expanduser()
    tables = [*(table for section in sections for table in section.tables), named.table(opening.moves)]
    for name, table in zip(file_names([table.name for table in tables]), tables, strict=True):
        write_text(tabular(table), folder / "tables" / f"{name}.tex")
    save_pictures([picture for section in sections for picture in section.pictures], folder / "figures", "pdf")
    page = _page(
        title=title,
        main=main,
        overview=opening,
        labels=named,
        warnings=[
            f"{name}: {line}" if len(estimates) > 1 else line
            for name, each in estimates.items()
            for line in each.facts["warnings"]
        ],
        sections=sections,
    )
    write_text(page, folder / "report.html")
    return folder / "report.html"


def titled(results: Sequence[Source] | Mapping[str, Source]) -> dict[str, Record]:
    if isinstance(results, Mapping):
        return {str(title): _record(source) for title, source in results.items()}
    records: dict[str, Record] = {}
    sources = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    for record in map(_record, sources):
        name = record.facts.get("name") or record.facts.get("method") or record.kind
        title = usual = _TITLES.get(name, name.replace("_", " ").capitalize())
        while title in records:
            title = f"{usual} {sum(other.startswith(usual) for other in records) + 1}"
        records[title] = record
    return records


def names_in(records: Iterable[Record]) -> list[str]:
    """All that can have a label."""
    columns = ("parameter", "moment", "curve", "group", "added", "left_out")
    tables = [table for record in records for table in record.tables.values()]
    names = (name for table in tables for column in columns if column in table for name in table[column].unique())
    return [name for name in dict.fromkeys(names) if isinstance(name, str) and name and " + " not in name]


def _record(source: Source) -> Record:
    if isinstance(source, str | PathLike):
        return read_record(Path(source).expanduser())
    return source if isinstance(source, Record) else record_of(source)


def _section(title: str, record: Record, main: Record) -> _Section:
    table = validation_table(record) if record.kind == "validation" else study_table(record)
    warnings = [line.removeprefix("Warning: ") for line in record.facts["warnings"]]
    if "moves" in record.tables and (other := mismatch(record, main)):
        warnings.append(f"This study started from {other}, so the verdicts leave it out.")
    tables = [each for each in (table, seeds_table(record)) if each]
    return _Section(title, record.facts.get("findings", ()), warnings, tables, pictures_of(record))


def _specification_pictures(main: Record, opening: Overview) -> list["Picture"]:
    from momentmap.report.canvas import styled
    from momentmap.report.curve_figures import specification_picture

    values = main.facts["estimates"]
    with styled():
        pooled = opening.specifications.items()
        return [specification_picture(name, values[name], each) for name, each in pooled if len(each.rows) >= FEWEST]


def _fit_section(main: Record, estimates: Mapping[str, Record]) -> _Section:
    fitted = {name: record for name, record in estimates.items() if "fit" in record.tables}
    pictures = [picture for picture in reversed(pictures_of(main)) if picture.name in ("curves", "sensitivity")]
    doubts = main.facts.get("external_validity", {}).get("warnings", [])
    warnings = [f"External validity: {line}" for line in doubts if line not in main.facts["warnings"]]
    return _Section("Fit", _fit_lines(main), warnings, [fit_table(fitted)] if fitted else [], pictures)


def _fit_lines(estimate: Record) -> list[str]:
    lines = [f"{name}: {value}." for name, value in statistics_of(estimate).items()]
    if jacobian := estimate.facts.get("jacobian"):
        lines.append(f"The Jacobian has rank {jacobian['rank']}. {jacobian['weak_direction']}")
    return [*lines, *(f"{line}." for line in (*j_line(estimate), *external_line(estimate)))]


def _page(**contents: Any) -> str:
    environment = Environment(
        loader=PackageLoader("momentmap.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["svg"] = lambda picture: b64encode(picture.rendered("svg")).decode()
    environment.filters["symbols"] = as_html
    return environment.get_template("page.html").render(**contents)
