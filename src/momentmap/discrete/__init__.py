"""Dynamic discrete choice with logit shocks: from payoffs and transitions to a likelihood."""

from momentmap.discrete.choices import Choices

__all__ = ["Choices"]
