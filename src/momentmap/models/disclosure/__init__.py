"""Voluntary disclosure: why managers stay silent (Bertomeu, Liang and Marinovic, section 6)."""

from momentmap.models.disclosure.costs import disclosure_costs
from momentmap.models.disclosure.credibility import credibility
from momentmap.models.disclosure.forward import disclosure_forward
from momentmap.models.disclosure.static import disclosure_bounds, disclosure_static

__all__ = ["credibility", "disclosure_bounds", "disclosure_costs", "disclosure_forward", "disclosure_static"]
