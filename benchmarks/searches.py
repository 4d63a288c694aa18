"""How often each global search finds the lowest of a model's many minima, and in how many solves.

python benchmarks/searches.py [speed]    # `speed` runs two problems with 16 minima, and nothing more
"""

import sys

import numpy as np

import momentmap as mm
from momentmap.solving import session

SEARCHES = (mm.tiktak, mm.annealing, mm.differential_evolution, mm.particle_swarm)
WAVES = 4  # over each parameter's range, so that p parameters have about 4^p minima
DRAWS = 1000


def rippled(theta, seed):
    """Two moments of each parameter are periodic, and a weak third tells the periods apart."""
    moments = {}
    for name, value in theta.items():
        angle = 2 * np.pi * WAVES * value
        moments |= {f"sin_{name}": np.sin(angle), f"cos_{name}": np.cos(angle), f"level_{name}": 2 * value}
    return moments


def main(problems, sizes):
    print(f"{'parameters':>10} {'search':>24} {'found':>8} {'median solves':>14}")
    for size in sizes:
        model = mm.Model(rippled, {f"p{number}": (0, 1) for number in range(size)})
        training = mm.simulate(model, DRAWS, workers=1)
        truths = np.random.default_rng(size).uniform(0.05, 0.95, (problems, size))
        for search in (None, *SEARCHES):
            found, solves = 0, []
            for truth in truths:
                values = model.moments(model.space.named(truth))
                targets = mm.Targets.of(values, std_errors=dict.fromkeys(values, 0.05))
                start = mm.estimate(training, targets, surrogate=mm.Local())
                result = (search or mm.refine)(start, model, workers=1)
                found += np.abs(model.space.vector(result.parameters) - truth).max() < 1e-3
                solves.append(result.model_solves)
            name = (search or mm.refine).__name__
            print(f"{size:>10} {name:>24} {f'{found}/{problems}':>8} {np.median(solves):>14,.0f}", flush=True)


if __name__ == "__main__":
    with session():
        main(*((2, [2]) if "speed" in sys.argv else (4, [2, 3])))
