"""The commands and their help, which must appear without importing anything heavy."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from momentmap.cli.location import BUILT_IN_CONF, project_kinds


class Usage(NamedTuple):
    """`keys` are the config groups and the sections of config.yaml that the command reads. DVC watches them."""

    purpose: str
    example: str
    keys: str = ""


_ESTIMATION = "model surrogate training theta data targets estimation"
HYDRA_COMMANDS = {
    "check": Usage("Look for mistakes in a model, and project the cost of its draws", "model=firm", "model"),
    "plan": Usage(
        "Say how many solves each stage may need, how long they take, and how many are cached",
        "training.size=0",
        f"{_ESTIMATION} estimator studies report.studies",
    ),
    "solve": Usage("Solve the model once, and show its moments", "+theta.collateral=0.2", "model theta"),
    "design": Usage(
        "Write the parameter draws for a model in another language to fill in",
        'model=table "model.parameters={a:[0,1],b:[1,5]}" training.size=2000',
        "model training targets estimation",
    ),
    "simulate": Usage(
        "Solve the model on a training set and a validation set", "training.size=20000", "model training cluster"
    ),
    "fit": Usage(
        "Validate the surrogate: 1 - R² of each parameter", '-m "surrogate.order=1,2,3"', f"{_ESTIMATION} validation"
    ),
    "targets": Usage(
        "Measure moments and their covariance on a panel",
        "data=compustat data.path=funda.csv",
        "model theta data targets",
    ),
    "estimate": Usage(
        "Estimate the parameters", "targets.path=targets.csv estimation.solves=100", f"{_ESTIMATION} estimator"
    ),
    "study": Usage(
        "Check the estimate's robustness", "study=subsets", f"{_ESTIMATION} estimator study studies report.studies"
    ),
    "report": Usage(
        "Write one HTML page, LaTeX tables and PDF figures",
        "+experiment=smoke",
        f"{_ESTIMATION} estimator validation studies report",
    ),
}
PROJECT_COMMANDS = {
    "init": Usage("Start a Hydra, DVC and MLflow project around an example model", "my_project"),
    "params": Usage("Compose conf/ into params.yaml, as the first stage of dvc.yaml does", ""),
    "ui": Usage("Serve the MLflow UI on this machine, and print the link to the runs", "port=5000"),
}
COMMANDS = HYDRA_COMMANDS | PROJECT_COMMANDS


def overview() -> str:
    lines = ["Simulated method of moments from a learned map of parameters to moments.", ""]
    lines += ["Usage: momentmap COMMAND [KEY=VALUE ...]", ""]
    lines += [f"  {name:10}{usage.purpose}" for name, usage in COMMANDS.items()]
    return "\n".join([*lines, "", "Try `momentmap estimate +experiment=smoke`, or `momentmap COMMAND --help`."])


def help_for(command: str, arguments: Sequence[str] = ()) -> str:
    """A choice among the `arguments`, such as surrogate=neural, has its own keys shown."""
    usage = COMMANDS[command]
    lines = [f"{usage.purpose}.", "", f"Example: momentmap {command} {usage.example}".rstrip()]
    if command == "init":
        lines += ["", f"After the folder, name the kind of model: {', '.join(project_kinds())}. The default is python."]
    if command in PROJECT_COMMANDS:
        return "\n".join(lines)
    keys = [*(key.partition(".")[0] for key in usage.keys.split()), "experiment", "out", "tracking"]
    lines += ["", "Choices:"]
    for group in (key for key in keys if (BUILT_IN_CONF / key).is_dir()):
        options = "|".join(sorted(file.stem for file in (BUILT_IN_CONF / group).glob("*.yaml")))
        lines.append(f"  {'+' * (group == 'experiment')}{group}={options}")
    sections = (BUILT_IN_CONF / "config.yaml").read_text(encoding="utf-8").strip().split("\n\n")
    lines += ["", "Keys, with their built-in defaults. Set one as SECTION.KEY=VALUE:", ""]
    lines += [section for section in sections if re.search(rf"^({'|'.join(keys)}):", section, re.MULTILINE)]
    for group, _, choice in (argument.lstrip("+").partition("=") for argument in arguments):
        if group in keys and choice.isidentifier() and (file := BUILT_IN_CONF / group / f"{choice}.yaml").is_file():
            lines += ["", f"{group}={choice} sets:", textwrap.indent(file.read_text(encoding="utf-8").strip(), "  ")]
    lines += ["", "Name a choice, as in `surrogate=local --help`, to see its keys. `--cfg job` shows the whole config."]
    lines.append("`-m KEY=A,B,C` runs the command once for each value.")
    return "\n".join(lines)
