"""What the library tells the user while it works: on standard error, or to the handlers of the logger `momentmap`."""

import logging

_LOGGER = logging.getLogger("momentmap")
_LOGGER.propagate = False  # Hydra's own handler would put it among the results


def notify(text: str) -> None:
    _LOGGER.warning(text)
