"""Progress bars, with the time left."""

import sys
from typing import Any

from tqdm import tqdm


class Bar:
    """A `Progress` that shows once work has taken a second, and seldom if its output goes to a log."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None:
            interval = 0.2 if sys.stderr.isatty() else 20.0
            self._bar = tqdm(
                desc=self.label, total=total, delay=1, mininterval=interval, maxinterval=60, smoothing=0.05
            )
        self._bar.update(done - self._bar.n)
        if done == total:
            self._bar.close()
            self._bar = None
