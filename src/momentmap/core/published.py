"""What a paper reports for a model, to start from and to compare with."""

from collections.abc import Mapping
from dataclasses import dataclass

from momentmap.core.targets import Targets


@dataclass(frozen=True)
class Published:
    """Data moments, and the estimates of parameters and outcomes that their authors obtained from them.

    `weights` are those that the commands give these targets, where no optimal ones can be had.
    """

    source: str
    targets: Targets
    estimates: Mapping[str, float]
    std_errors: Mapping[str, float]
    weights: str | None = None
