"""What the library tells the user while it works: on standard error, through the logger `momentmap`."""

import logging

_LOGGER = logging.getLogger("momentmap")
_LOGGER.propagate = False  # Hydra's own handler would put it among the results
_LOGGER.addHandler(logging.lastResort or logging.StreamHandler())


def notify(text: str) -> None:
    _LOGGER.warning(text)
