"""What the library tells the user while it works: on standard error, through the logger `momentmap`."""

import logging

_LOGGER = logging.getLogger("momentmap")
_LOGGER.propagate = False  # Hydra's own handler would put it among the results
_LOGGER.addHandler(logging.lastResort or logging.StreamHandler())


def notify(text: str) -> None:
    _LOGGER.warning(text)


def mention(text: str) -> None:
    """For what the commands show, and a program that calls the library need not see."""
    _LOGGER.info(text)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds" if seconds >= 1.5 else "a second"
