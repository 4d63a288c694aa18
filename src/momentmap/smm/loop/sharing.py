"""The choice of solves for many rows at once, which share them through one learned map."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.draws import Draws
from momentmap.smm.locating import Located, locate_rows
from momentmap.smm.loop.telling import candidates_around, most_telling
from momentmap.smm.problem import Problem
from momentmap.surrogates.emulator.learned_map import LearnedMap
from momentmap.surrogates.emulator.neighbours import nearest
from momentmap.training.design import halton_within

FINE, COARSE = 0.1, 0.3  # standard errors: the goal for nine rows in ten at first, and once that has proved costly
COSTLY = 3  # Jacobians for each row
GROWTH = 0.15  # the share of the aimed draws that a round adds
SPREAD = 16  # draws for each parameter that cover the box, if the rows roam so far
ROAMING = 0.2  # of a parameter's range
MOST_SERVED, MOST_CANDIDATES = 300, 1_200  # in one round
PATIENCE, PROGRESS = 6, 0.9  # stop if so many rounds, which double the solves, leave this share of the error
FIRST_WATCHED = 128  # rows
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
        # After many draws a few more would change little, and learning them takes as long.
        least = max(
            self._jacobian,
            min(len(self.learned.draws) / 25, len(self.problems) / 4),
            min(len(self.problems), 3 * self._jacobian),
        )
        return self.chosen(0 if self.is_accurate or self.is_stalled else round(max(least, GROWTH * self.spent)))

    def learn(self, draws: Draws) -> None:
        self.spent += len(draws)
        self._move_to(self.learned.grown(draws, self._spreading))
        self._spread += self._spreading
        self._errors.append(self._typical_error)

    def settle(self) -> None:
        """A last, long training of the network, if it could help."""
        if (
            self.spent
            and self.located.trusted.mean() < 0.99
            and (settled := self.learned.settled()) is not self.learned
        ):
            self._move_to(settled)

    @property
    def is_accurate(self) -> bool:
        goal = FINE if self.spent < COSTLY * self._jacobian * min(len(self.problems), 20) else COARSE
        return bool(
            self.located.trusted.mean() >= 0.99 and np.mean(self.located.gaps <= goal) >= 0.9 and not self._lacking
        )

    @property
    def is_stalled(self) -> bool:
        errors = self._errors
        return len(errors) > 3 * PATIENCE and min(errors[-PATIENCE:]) > PROGRESS * min(errors[1:-PATIENCE])

    def chosen(self, count: int, seed: int = 0) -> Array:
        """Some that cover the box, then the minima that no solve is near, and then the solves that tell most."""
        draws = self.learned.draws
        rng, box = np.random.default_rng([seed, len(draws)]), self.problems[0].focus
        if not count:
            return draws.points[:0]
        spread = self._spreading = min(self._lacking, round(0.5 * count))
        points = halton_within(draws.space, self._spread + spread + 1, self.learned.emulator.seed)[self._spread : -1]
        points = np.where(np.ptp(draws.points, axis=0) > 0, points, box.lower)
        points = np.vstack([points, self._unvisited(round(0.6 * (count - len(points))), rng)])
        return np.vstack([points, self._telling(count - len(points), points, rng)])

    @property
    def _lacking(self) -> int:
        """The draws over the whole box that rows need if they lie far apart, lest a lower minimum go unseen."""
        if np.ptp(self.located.best.points, axis=0).max() < ROAMING:
            return 0
        return max(min(SPREAD, 6 + len(self.problems) // 4) * (self._jacobian - 1) - self._spread, 0)

    @property
    def _needs(self) -> Array:
        """How much each row counts. Where the model fails, solves teach little."""
        located, draws = self.located, self.learned.draws
        solved = draws.succeeded[nearest(located.best.points, draws.points, NEIGHBOURS)[0]].mean(axis=1)
        return (
            np.clip(located.gaps, FINE / 5, 1.0) ** 2.0 + (located.contested | located.unresolved.any(axis=1)) / 4
        ) * (solved + 0.1) ** 2

    def _unvisited(self, count: int, rng: np.random.Generator) -> Array:
        located, best, draws = self.located, self.located.best, self.learned.draws
        rows = _drawn(self._needs, MOST_SERVED, rng)
        owners = np.append(rows, rivals := rows[located.contested[rows]])
        points = np.vstack([best.points[rows], located.others[rivals]])
        least = np.append(
            np.maximum(3.0, 2.0 * best.gaps[rows].max(axis=1).clip(max=5)),
            np.full(len(rivals), 10.0),
        )
        known, chosen = draws.points[nearest(points, draws.points, NEIGHBOURS)[0]], list[Array]()
        for place in rng.permutation(len(points)):
            row = owners[place]
            steps = np.vstack([known[place], *chosen]) - points[place]
            is_needed = place >= len(rows) or located.gaps[row] > COARSE or located.unresolved[row].any()
            if (
                len(chosen) < count
                and is_needed
                and np.vecdot(steps @ best.information[row], steps).min() > least[place] ** 2 * points.shape[1]
            ):
                chosen.append(points[place])
        return np.reshape(chosen, (-1, points.shape[1]))

    def _telling(self, count: int, taken: Array, rng: np.random.Generator) -> Array:
        needs, draws = self._needs, self.learned.draws
        rows = _drawn(needs, MOST_SERVED, rng)
        best, (design, nugget) = self.located.best.of(rows), self.learned.design
        each = max(2, min(120, max(MOST_CANDIDATES, 2 * count) // len(rows)))
        information = np.nan_to_num(best.information, posinf=0.0, neginf=0.0)
        candidates = (
            candidates_around(best.points, information, each, rng).reshape(-1, design.centres.shape[1]).clip(0, 1)
        )
        candidates = np.where(np.ptp(draws.points, axis=0) > 0, candidates, draws.points[0])
        candidates = draws.space.pulled_inside(candidates, np.zeros(1), np.ones(1))
        is_likely = draws.succeeded[nearest(candidates, draws.points, 1)[0][:, 0]] & draws.space.allows(
            draws.space.from_unit(candidates)
        )
        candidates = candidates[is_likely] if is_likely.sum() > count else candidates
        # Each row counts by its need, times the share of its error that a solve removes.
        unknown = design.unknown(design.loadings(best.points), nugget)
        shares = needs[rows] ** (1 if len(rows) == len(needs) else 0.5) / np.maximum(
            np.sum(best.stakes * unknown, axis=(1, 2)), 1e-100
        )
        return most_telling(
            design,
            nugget,
            best.points,
            best.stakes * shares[:, None, None],
            np.vstack([taken, candidates]),
            count,
            len(taken),
        )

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
