"""An estimator that is a formula or a sequence of steps, with no objective."""

from dataclasses import dataclass

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed, locate
from momentmap.direct.calling import called, numbers
from momentmap.direct.fit import Fit
from momentmap.direct.model import DirectModel
from momentmap.direct.problem import Problem


@dataclass(frozen=True, eq=False)
class Procedure(DirectModel):
    """`function(panel)` gives the estimate of each parameter, by name. Its errors come from the bootstrap.

    It takes the keywords of `DirectModel`, but does its own first stage. An estimate may lie outside the bounds.
    """

    method = "procedure"
    kinds_of_errors = ("bootstrap",)
    arguments = ("panel",)

    def fitted(self, problem: Problem) -> Fit:
        if not problem.free.all() or problem.options.bounds or problem.first is not None or self.constraints:
            raise MomentmapError(
                "A procedure has no search, so it takes no held values, other bounds, constraints or first stage. "
                "Put those into its function."
            )
        try:
            found = numbers(called("procedure", self.function, problem.data), "procedure")
        except ModelFailure as failure:
            raise MomentmapError(f"The procedure has no estimate on this panel: {failure}. Check the data.") from None
        places = locate(self.space.names, list(found), "parameter", "what the procedure returned")
        theta = np.array(list(found.values()))[places]
        if undefined := problem.names(~np.isfinite(theta)):
            raise MomentmapError(f"The procedure has no finite estimate of {listed(undefined)}. Check the data.")
        return _ProcedureFit(problem, theta, 0.0, True)


@dataclass(frozen=True, eq=False)
class _ProcedureFit(Fit):
    @property
    def pinned(self) -> Mask:
        return np.zeros(len(self.theta), dtype=bool)

    def objective_at(self, theta: Array) -> float:
        raise MomentmapError("A procedure has no objective to follow away from its estimate. Use the bootstrap.")
