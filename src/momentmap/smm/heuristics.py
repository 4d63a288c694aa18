"""Simulated annealing, differential evolution and a particle swarm, on the true model.

Each takes thousands of solves, and serves to check `refine`. Each ends as TikTak does, with a local search.
"""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.execution.parallel import Progress
from momentmap.inference.result import Estimate
from momentmap.smm.global_search import GlobalSearch

MOST_SOLVES = 10_000_000
POLISH = 300  # the last local search's solves for each parameter
FEWEST_MEMBERS = 5
GATHERED = 1.0  # the spread of a population's objectives, in squared standard errors, at which it has agreed
FAILED = 1e3  # stands for the log objective where the model fails: above any that a float can give

# SciPy's annealing cools as t^-1.62, and on the unit cube a temperature of 1 steps across the box. It is started so
# hot that the last temperature, which steps across a thousandth of it, comes with the last solve.
COOLING, LAST_TEMPERATURE = 1.62, 0.05


def annealing(
    estimate: Estimate,
    model: Model,
    *,
    solves: int = 5000,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """SMM by generalised simulated annealing from the best draw. Each solve waits for the one before.

    Args:
        estimate: Gives the training set, targets, weights and bounds. Its parameters are not used.
        solves: The most solves before the last local search.
        seed: Of the search's own random moves.
    """
    from scipy.optimize import dual_annealing

    require_budget(solves)
    search = GlobalSearch(estimate, model, workers)
    rounds = max(solves // (2 * search.size), 2)
    dual_annealing(
        lambda place: _tamed(search, place[None], solves, progress)[0] / rounds,  # SciPy divides heat by the round
        [(0, 1)] * search.size,
        x0=search.best_draws(1)[0],
        maxiter=rounds,
        maxfun=solves,
        initial_temp=LAST_TEMPERATURE * rounds**COOLING / (2**COOLING - 1),
        restart_temp_ratio=1e-15,
        no_local_search=True,
        rng=seed,
    )
    return _finished(search, "annealing", solves, progress)


def differential_evolution(
    estimate: Estimate,
    model: Model,
    *,
    solves: int = 5000,
    population: int = 40,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """SMM by differential evolution. The members of a generation are solved side by side.

    Args:
        estimate: Gives the training set, targets, weights and bounds. Its parameters are not used.
        solves: The most solves before the last local search.
        population: The members. Half begin at the best draws, and half across the bounds.
        seed: Of the search's own random moves.
    """
    import scipy.optimize

    require_budget(solves, population)
    search = GlobalSearch(estimate, model, workers)
    found = scipy.optimize.differential_evolution(
        lambda places: _tamed(search, places.T, solves, progress),
        [(0, 1)] * search.size,
        strategy="rand1bin",  # the default, which breeds from the best member, gathers in the first good valley
        init=_first_generation(search, population, seed),
        maxiter=solves // population - 1,
        tol=0,
        callback=lambda intermediate_result: _has_gathered(intermediate_result.population_energies),
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )
    return _finished(search, "evolution", solves, progress, found.population_energies)


def particle_swarm(
    estimate: Estimate,
    model: Model,
    *,
    solves: int = 5000,
    population: int = 40,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """SMM by an adaptive particle swarm. The particles of a round are solved side by side.

    Args:
        estimate: Gives the training set, targets, weights and bounds. Its parameters are not used.
        solves: The solves before the last local search.
        population: The particles. Half begin at the best draws, and half across the bounds.
        seed: Of the search's own random moves.
    """
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination

    require_budget(solves, population)
    search = GlobalSearch(estimate, model, workers)
    swarm = PSO(population, sampling=_first_generation(search, population, seed))
    swarm.setup(Problem(n_var=search.size, xl=0.0, xu=1.0), termination=NoTermination(), seed=seed)
    # A swarm that has gathered goes on: its leader keeps jumping, and can lead it out of a local minimum.
    for _ in range(solves // population):
        particles = swarm.ask()
        particles.set("F", _tamed(search, particles.get("X"), solves, progress)[:, None])
        swarm.tell(infills=particles)
    return _finished(search, "swarm", solves, progress, swarm.pop.get("F").ravel())


def require_budget(solves: int, population: int = FEWEST_MEMBERS) -> None:
    if population < FEWEST_MEMBERS:
        raise MomentmapError(f"The population is {population}. Give at least {FEWEST_MEMBERS} members.")
    if not 2 * population <= solves <= MOST_SOLVES:
        raise MomentmapError(f"solves is {solves:,}. Give from {2 * population:,} to {MOST_SOLVES:,}.")


def _first_generation(search: GlobalSearch, population: int, seed: int) -> Array:
    from scipy.stats import qmc

    best = np.unique(search.best_draws(population // 2), axis=0)
    return np.vstack([best, qmc.LatinHypercube(search.size, rng=seed).random(population - len(best))])


def _tamed(search: GlobalSearch, places: Array, solves: int, progress: Progress | None) -> Array:
    """log(1 + objective), in squared standard errors: it ranks places alike, and is finite and free of units."""
    objectives = search.objectives(places)
    if progress:
        progress(min(search.truth.solves, solves), solves + 1)
    return np.minimum(np.log1p(objectives / search.problem.objective_noise), FAILED)


def _has_gathered(tamed: Array) -> bool:
    """Whether the better half of a population fits about as well as its best member."""
    return bool(np.median(tamed) < min(np.logaddexp(tamed.min(), np.log(GATHERED)), FAILED))


def _finished(
    search: GlobalSearch, method: str, solves: int, progress: Progress | None, population: Array | None = None
) -> Estimate:
    scattered = (
        f"The population was still scattered after {solves:,} solves, so a lower minimum may have been missed. Give "
        "the search more solves."
    )
    remarks = () if population is None or _has_gathered(population) else (scattered,)
    result = search.finished(method, POLISH * search.size, remarks)
    if progress:
        progress(solves + 1, solves + 1)
    return result
