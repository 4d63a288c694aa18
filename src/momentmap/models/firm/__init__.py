"""Investment under a collateral constraint: section 3 of Catherine, Ebrahimian, Sraer and Thesmar (2022)."""

from momentmap.models.firm.model import firm_model, firm_sample
from momentmap.models.firm.policies import firm_policies
from momentmap.models.firm.published import PUBLISHED

__all__ = ["PUBLISHED", "firm_model", "firm_policies", "firm_sample"]
