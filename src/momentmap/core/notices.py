"""What the library tells the user while it works. With no logging set up, Python shows it on standard error."""

import logging


def notify(text: str) -> None:
    logging.getLogger("momentmap").warning(text)
