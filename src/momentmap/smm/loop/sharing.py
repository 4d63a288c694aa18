"""The choice of solves for many rows at once, which share them through one learned map."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.draws import Draws
from momentmap.smm.locating import TRUSTED, Located, locate_rows
from momentmap.smm.loop.telling import candidates_around, most_telling
from momentmap.smm.problem import Problem
from momentmap.surrogates.emulator.learned_map import LearnedMap
from momentmap.surrogates.emulator.neighbours import nearest
from momentmap.training.design import halton_within

FINE, COARSE = 0.1, 0.3  # standard errors: the goal for nine rows in ten at first, and once that has proved costly
COSTLY = 3  # Jacobians for each row
GROWTH = 0.15  # the share of the solves so far that a round adds
LEAST_SPREAD, MOST_SPREAD = 6, 16  # draws for each parameter that cover the box, if the rows roam
ROAMING = 0.2  # of a parameter's range
SPREADING, STEPPING = 0.5, 0.6  # the most of a round that covers the box, and of the rest that goes to minima
VISITED, RIVAL_VISITED = 3.0, 10.0  # standard errors, within which a solve is near a row's minimum, and near its rival
MOST_SERVED, MOST_CANDIDATES = 300, 1_200  # in one round
PATIENCE, PROGRESS = 6, 0.9  # stop if so many rounds, which double the solves, leave this share of the error
FIRST_WATCHED = 128  # rows
WIDER = 3.0  # a solve that lies further from one row serves more of the others
NEIGHBOURS = 8


@dataclass
class Sharing:
    """A `Chooser`. `learned` is the map after the solves so far."""

    learned: LearnedMap
    problems: Sequence[Problem]
    spent: int = 0
    located: Located = field(init=False)

    def __post_init__(self) -> None:
        self._jacobian = len(self.learned.draws.space) + 1
        self._spread, self._spreading = len(self.learned.draws) - int(self.learned.roles.aimed.sum()), 0
        # Finding all rows in every round would take most of the time, and tell little while the solves are few.
        order = np.random.default_rng(0).permutation(len(self.problems))
        self._rows = [self.problems[row] for row in order]
        self.located = locate_rows(self.learned, self._rows[:FIRST_WATCHED])
        self._watch_all_if_accurate()
        self._errors = [self._typical_error]

    def __str__(self) -> str:
        located, about = self.located, "about " * (len(self.located.gaps) < len(self.problems))
        return (
            f"{about}{located.trusted.mean():.0%} of {len(self.problems):,} rows are trusted, and the median row's "
            f"approximation error is {np.median(located.gaps):.2g} standard errors"
        )

    def ask(self) -> Array:
        if self.is_accurate or self.is_stalled:
            return self.learned.draws.points[:0]
        rows = len(self.problems)
        # After many draws a few more would change little, and learning them takes as long.
        least = max(np.clip(rows, self._jacobian, 3 * self._jacobian), min(len(self.learned.draws) / 25, rows / 4))
        return self.chosen(round(max(least, GROWTH * self.spent)))

    def learn(self, draws: Draws) -> None:
        self.spent += len(draws)
        self._move_to(self.learned.grown(draws, self._spreading))
        self._spread += self._spreading
        self._errors.append(self._typical_error)

    def settle(self) -> None:
        """A last, long training of the network, if it could help."""
        is_wanted = self.spent and self.located.trusted.mean() < 0.99
        if is_wanted and (settled := self.learned.settled()) is not self.learned:
            self._move_to(settled)

    @property
    def is_accurate(self) -> bool:
        goal = FINE if self.spent < COSTLY * self._jacobian * min(len(self.problems), 20) else COARSE
        located = self.located
        return bool(located.trusted.mean() >= 0.99 and np.mean(located.gaps <= goal) >= 0.9 and not self._lacking)

    @property
    def is_stalled(self) -> bool:
        errors = self._errors
        return len(errors) > 3 * PATIENCE and min(errors[-PATIENCE:]) > PROGRESS * min(errors[1:-PATIENCE])

    def chosen(self, count: int, seed: int = 0) -> Array:
        """Some that cover the box, then the minima that no solve is near, and then the solves that tell most."""
        draws, first = self.learned.draws, self._spread
        rng, self._spreading = np.random.default_rng([seed, len(draws)]), min(self._lacking, round(SPREADING * count))
        points = self._held(
            halton_within(draws.space, first + self._spreading + 1, self.learned.emulator.seed)[first:-1]
        )
        points = np.vstack([points, self._unvisited(round(STEPPING * (count - len(points))), rng)])
        return np.vstack([points, self._telling(count - len(points), points, rng)])

    def _held(self, points: Array) -> Array:
        """Within the constraints, and with a parameter that is fixed in all draws left so."""
        draws = self.learned.draws
        points = np.where(np.ptp(draws.points, axis=0) > 0, points, draws.points[0])
        return draws.space.pulled_inside(points, np.zeros(1), np.ones(1))

    @property
    def _lacking(self) -> int:
        """The draws over the whole box that rows need if they lie far apart, lest a lower minimum go unseen."""
        if np.ptp(self.located.best.points, axis=0).max() < ROAMING:
            return 0
        return max(min(MOST_SPREAD, LEAST_SPREAD + len(self.problems) // 4) * (self._jacobian - 1) - self._spread, 0)

    @property
    def _needs(self) -> Array:
        """How much each row counts. Where the model fails, solves teach little."""
        located, draws = self.located, self.learned.draws
        solved = draws.succeeded[nearest(located.best.points, draws.points, NEIGHBOURS)[0]].mean(axis=1)
        # A row that lags far behind the others, as on a kink, must not take all the solves.
        gaps = np.minimum(located.gaps, 1e3)
        needs = np.clip(gaps, FINE / 5, TRUSTED) ** 2 / np.maximum(gaps / max(3 * np.median(gaps), 2 * TRUSTED), 1)
        return (needs + (located.contested | located.unresolved.any(axis=1)) * TRUSTED**2 / 2) * (solved + 0.1) ** 2

    def _unvisited(self, count: int, rng: np.random.Generator) -> Array:
        located, best, draws = self.located, self.located.best, self.learned.draws
        rows = _drawn(self._needs, MOST_SERVED, rng)
        unsure = rows[(located.gaps[rows] > COARSE) | located.unresolved[rows].any(axis=1)]
        rivals = rows[located.contested[rows]]
        points, owners = np.vstack([best.points[unsure], located.others[rivals]]), np.append(unsure, rivals)
        if not len(points):
            return points
        # While a minimum is uncertain, a solve within its error is as good as one at the very spot.
        near = np.append(np.clip(2 * located.gaps[unsure], VISITED, RIVAL_VISITED), [RIVAL_VISITED] * len(rivals))
        known, chosen = draws.points[nearest(points, draws.points, NEIGHBOURS)[0]], list[Array]()
        for place in rng.permutation(len(points)):
            steps = np.vstack([known[place], *chosen]) - points[place]
            apart = np.sqrt(np.abs(np.vecdot(steps @ best.information[owners[place]], steps)).min() / points.shape[1])
            if len(chosen) < count and apart > near[place]:
                chosen.append(points[place])
        return np.reshape(chosen, (-1, points.shape[1]))

    def _telling(self, count: int, taken: Array, rng: np.random.Generator) -> Array:
        needs, draws = self._needs, self.learned.draws
        rows = _drawn(needs, MOST_SERVED, rng)
        best, (design, nugget) = self.located.best.of(rows), self.learned.design
        each = max(
            min(120, MOST_CANDIDATES // len(rows)),
            -(-(2 * count + MOST_CANDIDATES * (2 * count > MOST_CANDIDATES)) // len(rows)),
        )
        information = np.nan_to_num(best.information, posinf=0.0, neginf=0.0) / WIDER**2
        candidates = self._held(np.vstack(list(candidates_around(best.points, information, each, rng).swapaxes(0, 1))))
        is_likely = draws.succeeded[nearest(candidates, draws.points, 1)[0][:, 0]]
        candidates = candidates[is_likely] if is_likely.sum() > count else candidates
        # Each row counts by its need, times the share of its error that a solve removes. A draw has used its root.
        errors = np.sum(best.stakes * design.unknown(design.loadings(best.points), nugget), axis=(1, 2))
        weights = needs[rows] ** (1 if len(rows) == len(needs) else 0.5) / np.maximum(errors, 1e-100)
        # Weighing costs the square of the candidates, so a very large round takes the rest of them as they come.
        weighed, told = np.vstack([taken, candidates[:MOST_CANDIDATES]]), min(count, MOST_CANDIDATES // 2)
        chosen = most_telling(
            design, nugget, best.points, best.stakes * weights[:, None, None], weighed, told, len(taken)
        )
        return np.vstack([chosen, candidates[MOST_CANDIDATES:][: count - told]])

    def _move_to(self, learned: LearnedMap) -> None:
        count = len(self.located.gaps)
        parts = [locate_rows(learned, self._rows[:count], self.located.best.points[:, None])]
        if more := self._rows[count : self.spent // 2]:
            parts.append(locate_rows(learned, more))
        self.learned, self.located = learned, Located.joined(parts)
        self._watch_all_if_accurate()

    def _watch_all_if_accurate(self) -> None:
        if self.is_accurate and (rest := self._rows[len(self.located.gaps) :]):
            self.located = Located.joined([self.located, locate_rows(self.learned, rest)])

    @property
    def _typical_error(self) -> float:
        located = self.located
        return float(np.exp(np.log(np.where(located.contested, 1.0, located.gaps.clip(FINE / 2, 100))).mean()))


def _drawn(needs: Array, count: int, rng: np.random.Generator) -> Indices:
    """So many rows without replacement, each by the root of its need."""
    return np.argsort(rng.exponential(size=len(needs)) / np.sqrt(needs))[:count]
