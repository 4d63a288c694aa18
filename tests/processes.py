"""For tests of worker processes. One that is no fork imports its test's module, so this imports little."""

import os
import time
from contextlib import suppress

import psutil
import pytest

from momentmap.core.forks import can_fork

needs_fork = pytest.mark.skipif(not can_fork(), reason="workers are not forked here")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="it uses a Unix shell or signals")


def has_ended(process):
    """Waits for it, since a signal takes a moment."""
    with suppress(psutil.NoSuchProcess):
        for _ in range(200):
            if psutil.Process(process).status() == psutil.STATUS_ZOMBIE:
                return True
            time.sleep(0.05)
        return False
    return True
