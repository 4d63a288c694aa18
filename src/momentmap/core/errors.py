"""The two exceptions that momentmap raises on purpose."""


class MomentmapError(Exception):
    """A mistake in the input. The message names the cause and the remedy."""


class ModelFailure(Exception):
    """The model has no answer at these parameters.

    Raise it from a model function, with a short reason that is the same for all draws that fail in that way. The
    draw is recorded with the reason and left out.
    """
