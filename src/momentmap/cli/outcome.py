"""What a command gives back, whatever the kind of model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path

import pandas as pd

from momentmap.cli.config.sources import keys_taken, named
from momentmap.cli.project import Project
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.core.results import text_table
from momentmap.data.writing import write_csv
from momentmap.report.saving import save_policies

METRICS_VERSION = 1


@dataclass(frozen=True)
class Outcome:
    """`failure` makes the command exit with that error once everything is written, and `is_interrupted` as Ctrl-C."""

    text: str
    metrics: dict[str, float] = field(default_factory=dict)
    training_hash: str = ""
    failure: str = ""
    is_interrupted: bool = False


def solved(project: Project, theta: dict[str, float], values: Mapping[str, float], failure: str, out: Path) -> Outcome:
    """Write a model's moments and outcomes at `theta`, and its policies."""
    settings, place = project.config.model, ", ".join(f"{name} = {value:g}" for name, value in theta.items())
    if failure:
        raise MomentmapError(f"No solution at {place}: {failure}. Choose other parameters.")
    moments = pd.DataFrame(values.items(), columns=["moment", "value"])
    write_csv(moments, out / "moments.csv")
    if settings.policies:
        policies = named(settings.policies)
        save_policies(policies(theta, **keys_taken(policies, settings)), out)
    lines = [f"At {place}", text_table(moments)]
    if undefined := [name for name, value in values.items() if not isfinite(value)]:
        lines.append(f"Warning: no finite value for {listed(undefined)}. A draw here would be left out.")
    return Outcome("\n".join(lines), {f"moment.{name}": value for name, value in values.items()})
