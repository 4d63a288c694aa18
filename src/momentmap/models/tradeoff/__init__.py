"""The trade-off model of capital structure: section 1 of Bazdresch, Kahn and Whited (2018)."""

from momentmap.models.tradeoff.decreasing_returns import decreasing_returns_model, decreasing_returns_sample
from momentmap.models.tradeoff.model import tradeoff_model, tradeoff_policies, tradeoff_sample
from momentmap.models.tradeoff.published import PUBLISHED
from momentmap.models.tradeoff.recipe import tradeoff_recipe

__all__ = [
    "PUBLISHED",
    "decreasing_returns_model",
    "decreasing_returns_sample",
    "tradeoff_model",
    "tradeoff_policies",
    "tradeoff_recipe",
    "tradeoff_sample",
]
