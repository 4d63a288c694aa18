"""Confidence sets from the objective itself, minimised over the other parameters."""
