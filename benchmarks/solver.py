"""The firm's solver beside QuantEcon's DiscreteDP and brute force. Times are CPU time."""

from collections.abc import Callable
from functools import partial

import brute_force
import numpy as np
from firm import MODEL, REFERENCE, TARGETS, run, timed

from momentmap.models.firm import firm_model

Solution = tuple[np.ndarray, np.ndarray, float]  # values, choices, and the seconds in the solver itself

CORE = list(TARGETS.targeted)
SHAPE = (15, 115, 11)  # of productivity, capital and leverage: 18,975 states
BAND = 16  # the nodes by which DiscreteDP may move capital, which keeps its matrix in memory


def misses(moments: dict[str, float], exact: dict[str, float]) -> np.ndarray:
    """Of the core moments, in units of the tolerance: one standard error of the data, or 2% if that is more."""
    ours, theirs = (np.array([values[name] for name in CORE]) for values in (moments, exact))
    return np.abs(ours - theirs) / np.maximum(TARGETS.std_errors[: len(CORE)], 0.02 * np.abs(theirs))


def enumeration(chain: brute_force.Chain) -> Solution:
    (value, choice), seconds = timed(lambda: brute_force.solve(chain, REFERENCE))
    return value, choice, seconds


def discrete_dp(chain: brute_force.Chain) -> Solution:
    from quantecon.markov import DiscreteDP
    from scipy import sparse

    productivities, capitals, leverages = chain.funds.shape
    options = capitals * leverages
    z, state = np.divmod(np.arange(productivities * options), options)
    near = np.abs(np.arange(options)[:, None] // leverages - np.arange(options) // leverages) <= BAND
    states, actions = np.nonzero(near[state])
    flows = chain.funds.ravel()[states] - chain.outlay.reshape(capitals, -1)[state[states] // leverages, actions]
    rewards = flows + REFERENCE["issuance_cost"] * np.minimum(flows, 0)
    moves = sparse.kron(sparse.csr_matrix(chain.transition), sparse.identity(options), format="csr")
    moves = moves[z[states] * options + actions]
    found, seconds = timed(lambda: DiscreteDP(rewards, moves, brute_force.DISCOUNT, states, actions).solve("mpi"))
    return found.v.reshape(productivities, -1), found.sigma.reshape(productivities, -1), seconds


def peer_draw(solve: Callable[[brute_force.Chain], Solution]) -> tuple[dict[str, float], float]:
    chain = brute_force.discretise(REFERENCE, SHAPE, most_cash=0.1)
    value, choice, seconds = solve(chain)
    return brute_force.moments(chain, REFERENCE, value, choice), seconds


def peers() -> None:
    """At the reference estimate. A peer's draw builds its arrays, solves once and simulates; it gives no value loss."""
    exact, moments = firm_model(precision="high").moments(REFERENCE), MODEL.moments(REFERENCE)
    ours = np.median([timed(lambda: MODEL.moments(REFERENCE))[1] for _ in range(20)])
    print(f"momentmap    a draw {ours:.3f} s; worst core moment off by {misses(moments, exact).max():.1f} tolerances")
    for name, solve in {"brute force": enumeration, "DiscreteDP": discrete_dp}.items():
        solve(brute_force.discretise(REFERENCE, (3, 5, 2), most_cash=0.1))  # compiles
        (moments, solving), seconds = timed(partial(peer_draw, solve))
        print(
            f"{name:12} a draw {seconds:.2f} s, {seconds / ours:.0f} times ours; its solver alone {solving:.2f} s, "
            f"{solving / ours:.0f} times our draw; off by {misses(moments, exact).max():.1f} tolerances"
        )


if __name__ == "__main__":
    run(peers)
