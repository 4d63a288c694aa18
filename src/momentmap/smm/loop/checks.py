"""A map's slopes are not reported on its own word. A *check* solves along each direction, at the scale of the noise."""

from dataclasses import dataclass, field

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.smm.loop.nearby import VANISHED
from momentmap.smm.loop.solves import Solves
from momentmap.smm.loop.standing import Standing

CONFIRMED = 0.15  # the share by which a check may change a standard error
NEAR = 3.0  # standard errors, and as many times the roughness, within which a check holds
SPANNED = 0.5  # of a check's step
BELIED = 0.1  # of a map's roughness
MOST_FAILED = 3  # checks in a row, after which a model that seemed smooth is not


@dataclass
class Checks:
    """Those of one estimate.

    Attributes:
        spent: Their solves.
        is_smooth: Whether they have shown the roughness that the map saw to be curvature.
        is_central: Whether each goes to both sides, which gives a smooth model's slopes more digits.
    """

    spent: int = 0
    is_smooth: bool = False
    is_central: bool = False
    _confirmed: list[Array] = field(default_factory=list)
    _probed: list[Array] = field(default_factory=list)
    _pairs: Array | None = None
    _failed: int = 0

    def hold(self, now: Standing) -> bool:
        """Whether one has confirmed the slopes here; or two, if the model is rough."""
        return bool(_are_near(now, self._confirmed).sum() >= 1 + now.is_rough)

    def recall(self, now: Standing, solves: Solves) -> None:
        """An earlier estimate may have made this check: a step along every direction, and one more."""
        problem, slopes = now.problem, now.slopes
        near = solves.points[now.distances(solves.points) < NEAR] - now.point
        if now.is_rough or problem.calibration or len(near) <= len(steps := slopes.steps()) + 1:
            return
        reach = np.linalg.svd(near[:, problem.free] @ np.linalg.inv(steps), compute_uv=False)[-1]
        if reach > SPANNED and slopes.doubts.max() < CONFIRMED / 3:
            self._confirmed.append(now.point)

    def doubt_roughness(self, now: Standing) -> bool:
        """Curvature far away can pass for roughness, until solves on both sides, and close, tell them apart."""
        return now.is_rough and not _are_near(now, self._probed).any()

    def ask(self, now: Standing, solves: Solves) -> Array:
        free, is_probe = now.problem.free, self.doubt_roughness(now)
        steps = np.zeros((free.sum(), len(free)))
        steps[:, free] = (now.slopes._replace(roughness=0.0) if is_probe else now.slopes).steps()
        distances = now.distances(solves.points)
        crowd = np.sum(solves.points[np.argsort(distances)[: 2 * len(steps)]] - now.point, axis=0)
        ends = stencil(now, now.point, np.where((steps @ crowd > 0)[:, None], -steps, steps))
        mirrored = (2 * now.point - ends).clip(0, 1)
        self._pairs = np.array([ends, mirrored]) if is_probe else None
        points = np.vstack([ends, *([mirrored] if is_probe or self.is_central else []), *_beside_constants(now)])
        self.spent += len(points)
        return np.vstack([now.point, points]) if distances.min() > (0 if is_probe else 0.3) else points

    def measure(self, before: Standing, solves: Solves) -> None:
        """Before the map learns a check's solves: do they belie its roughness?"""
        if self._failed >= MOST_FAILED:
            self.is_smooth = False
        if self._pairs is None:
            return
        self._probed.append(before.point)
        problem, [centre] = before.problem, solves.at(before.point[None])
        forward, backward = ((solves.at(side) - centre)[:, problem.focus.columns] for side in self._pairs)
        is_mirrored = np.abs(self._pairs.mean(axis=0) - before.point).max(axis=1) < 1e-12
        # Noise gives a second difference six times its variance.
        noise = np.linalg.norm((forward + backward) @ problem.noise_root.T, axis=1)[is_mirrored] / 6**0.5
        noise = noise[np.isfinite(noise)]
        # One step may meet a kink. But a direction that the map sees, and that moves nothing, is on a flat step.
        expected = (self._pairs[0] - self._pairs[1]) @ before.spot.jacobians[0, problem.focus.columns].T
        least = [
            np.linalg.svd(np.nan_to_num(each @ problem.noise_root.T))[1][len(each) - 1]
            for each in (forward - backward, expected)
        ]
        is_stepped = least[0] < VANISHED * least[1]
        if len(noise) and not is_stepped and self._failed < MOST_FAILED:
            self.is_smooth = bool(np.sum(noise > BELIED * before.slopes.roughness) <= (len(noise) > 3))

    def judge(self, before: Standing, now: Standing, new: Solves) -> None:
        """After the map has learned them: did the standard errors stand?"""
        # A slope that the roughness blurs cannot stand closer than its own error, of which the result then warns.
        allowed = CONFIRMED + np.minimum(now.slopes.doubts, 2 * CONFIRMED) * now.is_rough
        stood = bool(np.all(np.abs(np.log(now.slopes.std_errors / before.slopes.std_errors)) < allowed))
        self._failed = 0 if stood else self._failed + 1
        if stood and len(new.points) >= len(new.failed):
            self._confirmed.append(before.point)


def stencil(now: Standing, point: Array, steps: Array) -> Array:
    """The ends of `steps` from `point`. One goes the other way if a bound would cut it short, or the model may fail."""
    forward, backward = np.clip(point + steps, 0, 1), np.clip(point - steps, 0, 1)
    ahead, behind = (np.abs(np.vecdot(ends - point, steps)) * now.chances(ends) for ends in (forward, backward))
    return np.where((ahead < 0.7 * behind)[:, None], backward, forward)


def _beside_constants(now: Standing) -> list[Array]:
    """On both sides of each calibrated value, whose slopes carry its error."""
    problem, ends = now.problem, []
    for place in problem.calibration.positions:
        size = max(problem.in_std_errors(now.spot.jacobians[0, :, place]), 1.0)
        step = np.eye(len(now.point))[place] * now.slopes.length(size)
        ends += [np.clip(now.point + step, 0, 1), np.clip(now.point - step, 0, 1)]
    return ends


def _are_near(now: Standing, points: list[Array]) -> Mask:
    return now.distances(np.reshape(points, (-1, len(now.point)))) < NEAR * (1 + now.slopes.roughness)
