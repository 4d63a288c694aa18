"""Consumption and portfolio choice over a life: section 4 of Catherine, Ebrahimian, Sraer and Thesmar (2022)."""

from momentmap.models.lifecycle.model import lifecycle_model
from momentmap.models.lifecycle.policies import lifecycle_policies
from momentmap.models.lifecycle.published import PUBLISHED, SCF_2019

__all__ = ["PUBLISHED", "SCF_2019", "lifecycle_model", "lifecycle_policies"]
