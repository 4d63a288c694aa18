"""Moral hazard: what pay and performance reveal of the cost of effort (Bertomeu, Liang and Marinovic, section 5)."""

from momentmap.models.agency.bounds import agency_bounds
from momentmap.models.agency.cara import agency_cara
from momentmap.models.agency.hara import agency_hara

__all__ = ["agency_bounds", "agency_cara", "agency_hara"]
