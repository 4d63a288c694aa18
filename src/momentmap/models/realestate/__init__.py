"""Real estate as collateral, in general equilibrium: Catherine, Chaney, Huang, Sraer and Thesmar (2020)."""

from momentmap.models.realestate.constraints import constrained_shares
from momentmap.models.realestate.model import realestate_model, realestate_sample
from momentmap.models.realestate.published import PUBLISHED, PUBLISHED_1, PUBLISHED_2

__all__ = ["PUBLISHED", "PUBLISHED_1", "PUBLISHED_2", "constrained_shares", "realestate_model", "realestate_sample"]
