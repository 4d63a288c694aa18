"""Models that are estimated directly on the rows of a panel: by likelihood, by GMM or by a procedure of their own."""

from momentmap.direct.columns import Column
from momentmap.direct.conditions import Conditions
from momentmap.direct.fit import Fit
from momentmap.direct.likelihood import Likelihood
from momentmap.direct.model import DirectModel
from momentmap.direct.options import Options
from momentmap.direct.procedure import Procedure

__all__ = ["Column", "Conditions", "DirectModel", "Fit", "Likelihood", "Options", "Procedure"]
