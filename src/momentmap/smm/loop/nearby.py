"""The map on which one estimate is pursued: through all the solves so far, or only through those on its own side."""

from dataclasses import dataclass, field

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.smm.problem import Problem
from momentmap.surrogates.emulator.interpolation import Interpolant, interpolant
from momentmap.surrogates.emulator.kernel import Kernel
from momentmap.surrogates.emulator.surface import Surface

RETUNING = 1.25  # the factor by which the draws grow between two tunings of the kernel
TRIALS = 8
MOST = 500  # draws
BLURRED = 0.05  # standard errors: a map that misses nearby draws by more may be led astray by far ones
VANISHED = 0.02  # of a map's slope
JUMP = 3.0  # standard errors
SHARPER = 5.0  # times: so much better must a map of fewer draws predict the nearest


@dataclass
class Nearby:
    """Fits a map for each round, and remembers the kernels. `base` is a map that is known already."""

    problem: Problem
    base: Surface | None
    kernels: dict[bool, tuple[Kernel, int]] = field(default_factory=dict)  # of the wide map, and of the narrow one
    is_narrow: bool = False
    is_smooth: bool = False
    _tested: int = 0

    @property
    def kernel(self) -> Kernel:
        """That of the wide map."""
        return self.kernels[True][0]

    def reconsider(self, is_smooth: bool, *, at_once: bool) -> None:
        """`at_once` tunes the kernels and tries a narrow map in the next round, though the draws have hardly grown."""
        if at_once or is_smooth != self.is_smooth:
            self.kernels, self._tested = {is_wide: (kernel, 0) for is_wide, (kernel, _) in self.kernels.items()}, 0
        self.is_smooth = is_smooth

    def fitted(self, points: Array, values: Array, centre: int, solves: int) -> tuple[Interpolant, Mask]:
        """Around the draw `centre`; and the draws that it leaves out since they lie beyond a jump.

        Draws are near if their moments are, so those beyond a jump or a cliff are far.
        """
        problem = self.problem
        gaps = (values - values[centre])[:, problem.focus.columns] @ problem.noise_root.T
        apart = np.hypot(np.linalg.norm(gaps, axis=1), 3 * np.linalg.norm(points - points[centre], axis=1))
        order, fewest = np.argsort(apart, kind="stable"), 4 * int(problem.free.sum()) + 6
        best = self._through(points, values, order[: min(MOST, solves + 2 * fewest)], True, solves)
        if len(points) < 1.3 * fewest or (not self.is_narrow and solves < 1.15 * self._tested):
            return best, np.zeros(len(points), dtype=bool)
        widest = best
        wide, self._tested, self.is_narrow = self._miss(best, values[centre], fewest), solves, False
        size, least = min(len(best.process.weights) // 2, len(points) // 2), wide / SHARPER
        # Within the roughness, draws that were chosen for their moments would agree for that reason alone.
        while least > BLURRED / SHARPER and apart[order[(size := max(size, fewest)) - 1]] > 3 * wide:
            narrow = self._through(points, values, order[:size], False, solves)
            if (miss := self._miss(narrow, values[centre], fewest)) < least and not self._is_step(narrow, widest):
                best, least, self.is_narrow = narrow, miss / 2, True
            if size == fewest:
                break
            size //= 2
        if not self.is_narrow:
            return best, np.zeros(len(points), dtype=bool)
        misses = (best.surface.values(points) - values)[:, problem.focus.columns] @ problem.noise_root.T
        is_inside = np.linalg.norm(points - points[centre], axis=1) < np.ptp(best.process.design.centres, axis=0).max()
        return best, is_inside & (np.linalg.norm(misses, axis=1) > np.maximum(apart / 2, JUMP))

    def _through(self, points: Array, values: Array, chosen: Indices, is_wide: bool, solves: int) -> Interpolant:
        kernel, tuned_at = self.kernels.get(is_wide, (Kernel.untuned(points.shape[1]), 0))
        trials = TRIALS if solves >= RETUNING * tuned_at else 0
        base, steering = self.base if is_wide else None, self.problem.focus.columns
        remoteness = np.sum((points[chosen] - points[chosen[0]]) ** 2, axis=1) ** 2
        found = interpolant(
            points[chosen],
            values[chosen],
            kernel,
            trials=trials,
            base=base,
            steering=steering,
            remoteness=remoteness,
            is_smooth=self.is_smooth,
        )
        if trials:
            self.kernels[is_wide] = found.process.design.kernel, max(solves, 1)
        return found

    def _is_step(self, narrow: Interpolant, wide: Interpolant) -> bool:
        """Whether the narrow map's draws lie on a step: they are flat along a direction that the wide map sees."""
        problem, centres = self.problem, narrow.process.design.centres
        own, trend = (
            problem.noise_root @ each.surface(centres[:1])[1][0, problem.focus.columns][:, problem.free]
            for each in (narrow, wide)
        )
        weakest = np.linalg.svd(np.nan_to_num(own))[2][-1]
        span = np.ptp(centres[:, problem.free] @ weakest)
        return bool(span * np.linalg.norm(own @ weakest) < min(0.3, VANISHED * span * np.linalg.norm(trend @ weakest)))

    def _miss(self, fitted: Interpolant, values: Array, count: int) -> float:
        """In standard errors: how far it typically misses the nearest draws, each left out."""
        misses = (fitted.misses[:count] * fitted.surface.stretch(values))[:, self.problem.focus.columns]
        return float(np.median(np.linalg.norm(misses @ self.problem.noise_root.T, axis=1)))
