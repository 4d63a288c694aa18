"""The global search: short descents from places where the map is unsure and could be lower than the estimate."""

from dataclasses import dataclass, field, replace

import numpy as np

from momentmap.core.arrays import Array
from momentmap.smm.accuracy import Rows
from momentmap.smm.locating import AS_GOOD, DISTINCT
from momentmap.smm.loop.solves import Solves
from momentmap.smm.loop.standing import Standing
from momentmap.smm.search import minimise_all
from momentmap.surrogates.emulator.interpolation import Interpolant
from momentmap.surrogates.emulator.neighbours import nearest

MISFIT = 0.001  # the level at which the fit must be rejected
COST = 5  # Jacobians, after which no new scout sets off
PARTY = 3
CANDIDATES = 200
APART = 0.3  # of a parameter's range, between a scout's start and any known minimum or other start
SAME = 0.12  # and within which a scout has reached a known minimum
FIRST_RADIUS, LEAST_RADIUS = 0.25, 0.03
HOPE = 0.1  # a scout whose step promises less than this share of its lag behind the estimate gives up


@dataclass
class Scout:
    wanted: Array
    point: Array | None = None
    height: float = np.inf
    radius: float = FIRST_RADIUS


@dataclass
class Scouts:
    """`starts` are tried in any case, and other places if `is_global`. `begun` and `ends` are those of the descents."""

    rows: Rows
    rng: np.random.Generator
    is_global: bool
    starts: list[Array] = field(default_factory=list)
    begun: list[Array] = field(default_factory=list)
    ends: list[Array] = field(default_factory=list)
    out: list[Scout] = field(default_factory=list)
    spent: int = 0
    _flat: set[int] = field(default_factory=set)

    def ask(self, now: Standing, solves: Solves, batch: int) -> Array | None:
        """The next solve of each scout that is still out, and the first of new ones while more are wanted."""
        self.starts += self._off_plateaus(now)
        party = max(batch, PARTY) if self._are_wanted(now) else 0
        if not (party or self.starts or self.out):
            return None
        if not any(np.abs(now.point - end).max() < SAME for end in self.ends):
            self.ends.append(now.point)
        self.out = [scout for scout in self.out if self._goes_on(scout, now.fitted, now.height)]
        while self.starts or len(self.out) < party:
            self.begun.append(self.starts.pop(0) if self.starts else self._hopeful(now.fitted, solves))
            self.out.append(Scout(self.begun[-1]))
        self.spent += len(self.out)
        return np.array([scout.wanted for scout in self.out])

    def learn(self, solves: Solves) -> None:
        for scout in self.out:
            [height] = self.rows.heights(solves.at(scout.wanted[None]))
            if height < scout.height:
                scout.point, scout.height = scout.wanted, height
            elif scout.point is not None:
                scout.radius = np.abs(scout.wanted - scout.point).max() / 2

    def _are_wanted(self, now: Standing) -> bool:
        """Nothing can be much lower than a good fit. And a few scouts that all come back to the estimate are evidence
        enough; each other minimum calls for as many again."""
        is_affordable = self.spent < COST * (now.problem.free.sum() + 1)
        return bool(
            self.is_global
            and is_affordable
            and len(self.begun) < PARTY * max(len(self.ends), 1)
            and now.is_rejected(MISFIT)
        )

    def _off_plateaus(self, now: Standing) -> list[Array]:
        """Where a censored moment is zero, a parameter has no effect. It may have one at an end of its range."""
        focus, places = now.problem.focus, np.arange(len(now.point))
        flat = places[now.problem.free][np.linalg.norm(now.slopes.jacobian, axis=0) < 1]
        untried = sorted(set(flat.tolist()) - self._flat) if now.height > 1 else []
        self._flat.update(untried)
        ends = [np.where(places == place, end, now.point) for place in untried for end in (focus.lower, focus.upper)]
        return [end for end in ends if np.abs(end - now.point).max() > DISTINCT]

    def _goes_on(self, scout: Scout, fitted: Interpolant, best: float) -> bool:
        if scout.point is None or scout.height <= best + AS_GOOD:
            return False
        box = self.rows.objectives
        lower, upper = (
            np.maximum(box.lower, scout.point - scout.radius),
            np.minimum(box.upper, scout.point + scout.radius),
        )
        found = minimise_all(
            fitted.surface, replace(box, lower=lower, upper=upper), scout.point[None, None], np.ones(1)
        )
        scout.wanted, height = found.points[0, 0], found.objectives[0, 0]
        if any(np.abs(scout.wanted - end).max() < SAME for end in self.ends) and height > best - 1:
            return False
        if scout.radius < LEAST_RADIUS or scout.height - height < HOPE * (scout.height - best):
            self.ends.append(scout.point)
            return False
        return True

    def _hopeful(self, fitted: Interpolant, solves: Solves) -> Array:
        """Where the objective would be least if each residual were a likely error nearer to zero."""
        box = self.rows.objectives
        points = self.rng.uniform(box.lower[0], box.upper[0], (CANDIDATES, box.lower.shape[1]))
        if box.space is not None:
            points = box.space.pulled_inside(points, box.lower[0], box.upper[0])
        values = fitted.surface.values(points)
        errors = fitted.level_errors_at(points, values)[:, :, box.columns] @ box.roots[0].T
        residuals = np.abs((values[:, box.columns] - box.targets) @ box.roots[0].T)
        hopes = np.sum(np.maximum(residuals - np.sqrt(np.mean(errors**2, axis=1)), 0) ** 2, axis=1)
        avoided = np.vstack([*self.begun, *self.ends, solves.failed[-200:]])
        apart = np.abs(points[:, None] - avoided).max(axis=2).min(axis=1)
        if len(self.begun) % PARTY == 1:  # the map can be sure of itself and wrong, so one goes where no solve is
            hopes = -nearest(points, np.vstack([solves.points, avoided]), 1)[1][:, 0]
        return points[np.lexsort((-apart, np.nan_to_num(hopes, nan=np.inf), apart < min(APART, np.median(apart))))[0]]
