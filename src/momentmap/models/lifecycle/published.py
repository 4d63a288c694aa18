"""Built-in targets: Table 4 of Catherine, Ebrahimian, Sraer and Thesmar (2022), and one wave of the survey."""

import csv
from pathlib import Path

from momentmap.core.published import Published
from momentmap.core.targets import Targets

# Survey of Consumer Finances, 1989-2016: the value and its standard error.
_MOMENTS = {
    "mean_wealth": (5.63, 0.03),
    "participation": (0.557, 0.002),
    "mean_share": (0.345, 0.003),
    "median_wealth": (2.00, 0.01),
    "median_share": (0.224, 0.002),
}
_TARGETED = list(_MOMENTS)[:3]

# True SMM on the first three moments.
_ESTIMATES = {
    "risk_aversion": (8.328, 0.064),
    "discount_factor": (0.9106, 0.0021),
    "participation_cost": (0.0053, 0.0002),
}

PUBLISHED = Published(
    source="Catherine, Ebrahimian, Sraer and Thesmar (2022)",
    targets=Targets.of(
        {name: value for name, (value, _) in _MOMENTS.items()},
        std_errors={name: error for name, (_, error) in _MOMENTS.items()},
        notes=["Only the moments' standard errors are published, so their covariance is taken to be diagonal."],
    ).targeting(_TARGETED),
    estimates={name: value for name, (value, _) in _ESTIMATES.items()},
    std_errors={name: error for name, (_, error) in _ESTIMATES.items()},
)


def _survey() -> Published:
    """All 67 moments, which the paper does not print, as `momentmap targets data=scf` wrote them."""
    values = {name: float(row["value"]) for name, row in _rows("targets.csv").items()}
    covariance = {name: {other: float(row[other]) for other in values} for name, row in _rows("covariance.csv").items()}
    note = (
        "These moments are not the paper's. momentmap measured them on the 2019 wave of the Federal Reserve Board's "
        "Survey of Consumer Finances, without business owners and with shares capped at one, since the model has "
        "neither businesses nor debt. The age profiles are plain means."
    )
    targets = Targets.of(values, covariance=covariance, notes=[note])
    return Published("Survey of Consumer Finances, 2019", targets.targeting(_TARGETED), estimates={}, std_errors={})


def _rows(name: str) -> dict[str, dict[str, str]]:
    lines = (Path(__file__).parent / "scf_2019" / name).read_text("utf-8").splitlines()
    return {row["moment"]: row for row in csv.DictReader(lines)}


SCF_2019 = _survey()
