"""The choice of solves for one exact estimate.

Each round does the first of these that is due:

- *span* the free parameters, until the solves determine a plane;
- *step* to the map's minimum, if no solve is near it;
- *scout* for a lower minimum, if this one misses the targets;
- *check* the slopes;
- make the solves that *tell* most, until the estimate and its standard errors are both accurate;
- measure how the model *bends*, if it misses the targets;
- *visit* the estimate itself.
"""

from dataclasses import dataclass, field

import numpy as np

from momentmap.core.arrays import Array
from momentmap.inference.gaps import MISFIT
from momentmap.smm.accuracy import Rows
from momentmap.smm.locating import TRUSTED
from momentmap.smm.loop.bends import bends_at
from momentmap.smm.loop.checks import Checks, stencil
from momentmap.smm.loop.nearby import Nearby
from momentmap.smm.loop.scouts import Scouts
from momentmap.smm.loop.solves import Solves
from momentmap.smm.loop.standing import LIKELY, Standing, best_by_trend, contenders, standing
from momentmap.smm.loop.telling import candidates_around, most_telling
from momentmap.smm.loop.walls import wall_near
from momentmap.smm.problem import Problem
from momentmap.surrogates.emulator.surface import Surface

FIRST_STEP, FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 0.2, 0.25, 0.01, 0.5  # of each parameter's range
VISITED = 1.5  # standard errors, within which a solve makes another step needless
MOST_VISITS = 3
ROUGH_GOAL = 0.25  # standard errors, to which the minimum of a rough model's trend is sought
GOOD_SLOPES = 0.1  # the share by which a standard error may be off
PATIENCE = 16  # Jacobians, after which a trusted estimate is good enough


@dataclass
class Pursuit:
    """A `Chooser`, which must learn one successful solve before it is asked.

    Attributes:
        solves: Of this model, the earlier ones too.
        base: A map that is known already, perhaps of another version of the model.
        tolerance: In standard errors, for a smooth model.
        batch: The fewest solves in a round.
        is_global: Whether to search elsewhere, if the minimum that is found misses the targets.
    """

    problem: Problem
    solves: Solves
    base: Surface | None
    tolerance: float
    batch: int
    is_global: bool
    spent: int = 0
    now: Standing = field(init=False)

    def __post_init__(self) -> None:
        self.rows, self.rng, self.count = (
            Rows.of([self.problem]),
            np.random.default_rng(0),
            int(self.problem.free.sum()),
        )
        self.nearby, self.checks = Nearby(self.problem, self.base), Checks()
        self.scouts = Scouts(self.rows, self.rng, self.is_global)
        self.radius, self._doing, self._visits = FIRST_RADIUS, "start", 0
        self._bent_at = self.solves.points[:0]  # where the estimate was found, before its curvature was measured
        self._told = 0  # rounds of telling solves since the last check

    def __str__(self) -> str:
        return f"an objective of {self.now.height * self.problem.objective_noise:.5g} and {self.error_left}"

    @property
    def error_left(self) -> str:
        now = self.now
        error = max(now.gap, now.distances(now.centre[None])[0] * now.at_edge)
        left = f"of {error:.2g} standard errors" if now.is_sure and np.isfinite(error) else "that is not yet known"
        return f"an error {left}"

    def ask(self) -> Array:
        with np.errstate(all="ignore"):  # moments can overflow in a far corner
            for choose in (self._span, self._step, self._scout, self._check, self._tell, self._bend, self._visit):
                if (points := choose()) is not None and len(points):
                    self._doing = choose.__name__[1:]
                    return points
        return self.solves.points[:0]

    def learn(self, new: Solves) -> None:
        self.solves, self.spent = self.solves.joined(new), self.spent + len(new)
        before, doing = None if self._doing == "start" else self.now, self._doing
        self._told = 0 if doing == "check" else self._told + (doing == "tell")
        with np.errstate(all="ignore"):
            if before is not None and doing == "step":
                self._resize(before, new)
            elif before is not None and doing == "check":
                self.checks.measure(before, self.solves)
                self.nearby.reconsider(self.checks.is_smooth, at_once=before.is_rough)
            elif doing == "scout":
                self.scouts.learn(new)
            self.now = self._located(before)
            if before is not None and doing == "check":
                self.checks.judge(before, self.now, new)

    @property
    def best(self) -> int:
        """The position of the solve that fits best."""
        return int(contenders(self.rows, self.solves)[0])

    @property
    def visit(self) -> int | None:
        """The position of a solve that can stand for the estimate, if there is one."""
        now, points, problem = self.now, self.solves.points, self.problem
        is_alike = problem.focus.holds(points) & np.all(problem.on_bound(points) == problem.on_bound(now.point), axis=1)
        distances = np.where(is_alike, now.distances(points), np.inf)
        near = max(self.tolerance / 2, min(now.gap / 2, 0.05))
        if now.is_rough or self._visits >= MOST_VISITS:
            near = 1.0 if now.is_rough else TRUSTED
        return int(distances.argmin()) if distances.min() <= near else None

    @property
    def is_found(self) -> bool:
        now, slopes, jacobians = self.now, self.now.slopes, self.spent / (self.count + 1)
        if np.any(now.distances(self._bent_at) < VISITED) and now.gap < TRUSTED:
            return True
        if not self.checks.hold(now):
            return False
        if jacobians > PATIENCE and now.gap < TRUSTED:
            return True
        # The goal yields as solves are spent, and at once to roughness, which only many solves average out.
        eased = max(2.5 * slopes.roughness, 1.25 * self.tolerance * max(jacobians, 2))
        return bool(slopes.doubts.max() < GOOD_SLOPES and now.gap < max(self.tolerance, min(eased, ROUGH_GOAL)))

    def _located(self, before: Standing | None) -> Standing:
        solves, best = self.solves, contenders(self.rows, self.solves)
        fitted, is_beyond = self.nearby.fitted(solves.points, solves.filled, best[0], self.spent)
        own, beyond = solves.points[~is_beyond], solves.points[is_beyond]
        centre, lowest = best_by_trend(self.rows, fitted, solves.points[np.append(best[0], best[~is_beyond[best]])])
        wall = wall_near(centre, own, np.vstack([solves.failed, beyond]), 2 * self.radius * self.count**0.5, self.rng)
        starts = np.array([centre] if before is None else [centre, before.point])
        return standing(self.problem, self.rows, fitted, starts, lowest, self.radius, wall, beyond)

    def _resize(self, before: Standing, new: Solves) -> None:
        """The trust region, by how much of the gain that the map promised was realised."""
        length, lowest = np.abs(before.point - before.centre).max(), before.height + before.promised
        gain, roughness = lowest - self.rows.heights(new.at(before.point[None]))[0], before.slopes.roughness
        if not np.isfinite(gain):
            self.radius = max(self.radius / (1 if before.at_wall else 1.5), LEAST_RADIUS)
        elif gain > before.promised / 2:
            self.radius = min(max(self.radius, 2 * length), MOST_RADIUS)
        elif gain < 0 and before.promised > 2 * roughness * (lowest**0.5 + roughness):
            self.radius = max(length / 2, LEAST_RADIUS)

    def _span(self) -> Array | None:
        free, centre = self.problem.free, self.now.centre
        if self.base is not None or len(self.solves.points) > 4 * self.count:
            return None
        _, sizes, axes = np.linalg.svd((self.solves.points - centre)[:, free])
        steps = np.zeros((self.count - np.count_nonzero(sizes > 1e-5), len(free)))
        steps[:, free] = axes[self.count - len(steps) :] * self.rng.choice([-1, 1], (len(steps), 1))
        # They shorten for as long as they fail.
        return stencil(self.now, centre, steps * max(FIRST_STEP * 0.7 ** (self.spent / self.count - 1), 1e-3))

    def _step(self) -> Array | None:
        now = self.now
        apart = now.distances(np.vstack([self.solves.points, self.solves.failed])).min()
        is_held_back = not now.is_sure or (now.at_edge and now.promised > 0.05)
        is_new = apart > (0.1 if is_held_back else max(VISITED, 0.3 * min(now.gap, 10)))
        if now.at_wall:  # each solve there changes the next, so they go singly
            return now.point[None] if apart > 0 and (is_new or now.gap < ROUGH_GOAL or self.checks.hold(now)) else None
        if is_new and (now.promised > 0 or apart == np.inf or now.gap < ROUGH_GOAL):
            return np.vstack([now.point, self._telling(self.batch - 1, now.point[None])])
        return None

    def _scout(self) -> Array | None:
        return self.scouts.ask(self.now, self.solves, self.batch)

    def _check(self) -> Array | None:
        now = self.now
        is_early = now.is_rough and now.gap > VISITED and self._told < 3 and bool(self.checks.spent)
        return None if is_early or self.is_found or self.checks.hold(now) else self.checks.ask(now, self.solves)

    def _tell(self) -> Array | None:
        return None if self.is_found else self._telling(max(self.batch, self.spent // 10), self.solves.points[:0])

    def _bend(self) -> Array | None:
        if len(self._bent_at) or not self.now.is_rejected(MISFIT):
            return None
        self._bent_at, points = self.now.point[None], bends_at(self.now).unsure
        points = points[self.now.chances(points) >= LIKELY]
        self.checks.spent += len(points)
        return points

    def _visit(self) -> Array | None:
        if self.visit is not None or self._visits >= MOST_VISITS:
            return None
        self._visits += 1
        return self.now.point[None]

    def _telling(self, count: int, taken: Array) -> Array:
        """Beside a step that is `taken` they serve the estimate alone, and otherwise its standard errors too."""
        now, free, slopes = self.now, self.problem.free, self.now.slopes
        if not count:
            return taken[:0]
        size, information = 60 + 6 * self.count + 3 * count, slopes.jacobian.T @ slopes.jacobian
        candidates = np.tile(now.point, (size, 1))
        candidates[:, free] = candidates_around(now.point[None, free], information[None], size, self.rng).clip(0, 1)
        chances = now.chances(candidates)
        candidates = np.vstack([taken, candidates[chances >= min(LIKELY, np.quantile(chances, 0.8))]])

        design = now.fitted.process.design
        [unknown], profiles = (
            design.unknown(design.loadings(now.spot.points), now.nugget),
            np.zeros((len(free) + 1, self.count)),
        )
        profiles[1:][free] = slopes.profiles * np.minimum(slopes.doubts, 10)
        # Each counts by how far it is from its goal.
        needs = now.gap / ROUGH_GOAL, 0.0 if len(taken) else slopes.doubts.max() / GOOD_SLOPES
        stakes = np.zeros_like(unknown)
        for part, need in zip((now.spot.stakes[0], profiles @ profiles.T), needs, strict=True):
            stakes += np.nan_to_num(part * np.clip(need, 1e-3, 1e3) ** 4 / max(np.sum(part * unknown), 1e-100))
        return most_telling(design, now.nugget, now.spot.points, stakes[None], candidates, count, len(taken))
