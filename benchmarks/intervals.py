"""The firm model's profile intervals, against a direct search on the true model."""

import numpy as np
from firm import MODEL, TARGETS, run, timed, training
from scipy.optimize import least_squares

import momentmap as mm

CRITICAL = 1.959964  # the root of the 95% point of chi-squared(1)
STIFF = 100.0  # the weight, for each of its standard errors, that holds the outcome
STEP = 0.1  # of a parameter's standard error, for derivatives


class DirectSearch:
    """SciPy on the true model, from the exact estimate. It uses no surrogate."""

    def __init__(self, exact: mm.Estimate, model: mm.Model) -> None:
        self.exact, self.model, self.solves = exact, model, 0
        self.names = list(model.parameters)
        self.centre = np.array([exact.parameters[name] for name in self.names])
        self.scales = np.array([exact.std_errors[name] for name in self.names])
        rows = TARGETS.positions(TARGETS.targeted)
        self.target = TARGETS.values[rows]
        self.errors = TARGETS.std_errors[rows] * np.sqrt(exact.problem.simulation_factor)

    def end(self, name: str, side: int) -> float:
        """By the secant method on the root of the objective's rise."""
        value, error = (self.exact.parameters | self.exact.outcomes)[name], self.exact.std_errors[name]
        covariance = self.exact.covariance
        moves = covariance.loc[self.names, name].to_numpy() / error * side * CRITICAL / self.scales
        last, goal = (value, 0.0), value + side * CRITICAL * error
        for _ in range(4):
            moves, reached, height = self._held(name, goal, error, moves)
            goal = reached + (CRITICAL - height) * (reached - last[0]) / (height - last[1])
            if abs(height - CRITICAL) < 0.05:
                break
            last = reached, height
        return goal

    def _held(self, name: str, goal: float, error: float, start: np.ndarray) -> tuple[np.ndarray, float, float]:
        def residuals(moves):
            self.solves += 1
            theta = dict(zip(self.names, self.centre + moves * self.scales, strict=True))
            values = theta | self.model.moments(theta)
            gaps = (np.array([values[moment] for moment in TARGETS.targeted]) - self.target) / self.errors
            return np.append(gaps, STIFF * (values[name] - goal) / error)

        def slopes(moves):
            middle = residuals(moves)
            return np.column_stack([(residuals(moves + step) - middle) / STEP for step in STEP * np.eye(len(moves))])

        found = least_squares(residuals, start, slopes, ftol=1e-3, xtol=1e-3, max_nfev=8)
        return found.x, goal + found.fun[-1] * error / STIFF, float(np.linalg.norm(found.fun[:-1]))


def compare(baseline: mm.Estimate, model: mm.Model) -> None:
    exact = mm.refine(baseline, model)
    search = DirectSearch(exact, model)
    truth = np.array([[search.end(name, side) for side in (-1, 1)] for name in exact.estimated])
    errors = np.array(list(exact.std_errors.values()))[:, None]
    print(f"The direct search took {search.solves:,} solves. The farthest of 16 ends from it, in standard errors:")
    wald = exact.to_frame()[["lower_95", "upper_95"]].to_numpy()
    print(f"  {np.abs((wald - truth) / errors).max():.2f} for the exact estimate's Wald intervals")
    for label, options in (("without solves", {}), ("with shared solves", {"model": model})):
        study, seconds = timed(lambda options=options: mm.profile(baseline, **options))
        intervals = study.details["intervals"]
        gaps = np.abs(intervals[["lower_95", "upper_95"]].to_numpy() - truth) / errors
        print(
            f"  {gaps.max():.2f} {label} (median {np.median(gaps):.2f}; {study.model_solves:,} solves, "
            f"{intervals['trusted'].sum()} of {len(intervals)} trusted, {seconds:.0f} s apart from solving)"
        )


def accuracy() -> None:
    """5,000 draws and the default surrogate. It takes a few minutes."""
    compare(mm.estimate(training(5_000), TARGETS), MODEL)


if __name__ == "__main__":
    run(accuracy)
