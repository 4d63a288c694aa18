import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from momentmap.core.errors import MomentmapError
from momentmap.discrete.labels import Labels
from momentmap.discrete.transitions import Transitions
from momentmap.discrete.values import optimal


def labelled(choices, states):
    return Labels("choice", tuple(choices)), Labels("state", tuple(range(states)))


def random_matrices(pattern, states, generator):
    """Three choices, whose moves are anywhere, to a few states anywhere, or to neighbours and to two hubs."""
    distances = np.abs(np.subtract.outer(range(states), range(states)))
    allowed = {
        "dense": np.ones((3, states, states)),
        "sparse": (generator.random((3, states, states)) < 0.02) | (distances == 0),
        "banded": np.array([distances < 3, distances == 1, np.isin(np.indices(distances.shape)[1], [0, 7])]),
    }[pattern]
    weights = allowed * generator.random((3, states, states))
    return weights / weights.sum(axis=2, keepdims=True)


@pytest.mark.parametrize(("pattern", "states"), [("dense", 12), ("sparse", 160), ("banded", 60), ("banded", 160)])
def test_the_solution_is_that_of_value_iteration_and_its_system_transposes(pattern, states):
    generator = np.random.default_rng(states)
    matrices, payoffs = random_matrices(pattern, states, generator), generator.normal(size=(3, states))
    payoffs[1, ::3] = -np.inf
    values = np.zeros(states)
    for _ in range(150):
        values = logsumexp(worth := payoffs + 0.8 * matrices @ values, axis=0)
    transitions = Transitions.of(dict(zip("abc", map(csr_array, matrices), strict=True)), *labelled("abc", states))
    policy, found, _ = optimal(payoffs, transitions, 0.8)
    np.testing.assert_allclose(policy.probabilities, softmax(worth, axis=0), atol=1e-8)
    np.testing.assert_allclose(found - found[0], values - values[0], atol=1e-11)
    slopes, change = generator.normal(size=states), generator.normal(size=(3, states))
    assert slopes @ policy.carried(change) == pytest.approx((policy.carried_back(slopes) * change).sum())


@pytest.mark.parametrize("discount", [0.9999, 1 - 1e-12])
@pytest.mark.parametrize("cost_of_a_reset", [0, 30])
def test_a_very_patient_agent_meets_the_bellman_equation_to_the_last_digits(discount, cost_of_a_reset):
    generator = np.random.default_rng(0)
    matrices, payoffs = random_matrices("banded", 60, generator), generator.normal(size=(3, 60))
    payoffs[2] -= cost_of_a_reset + np.arange(60) * cost_of_a_reset / 60
    payoffs[:, 50:] += 1
    transitions = Transitions.of(dict(zip("abc", matrices, strict=True)), *labelled("abc", 60))
    values = optimal(payoffs, transitions, discount).values
    assert np.ptp(logsumexp(payoffs + discount * matrices @ values, axis=0) - values) < 1e-13 * np.abs(values).max()


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({"a": np.eye(2), "b": [[0.5, 0.5], [0.5, 0.4]]}, "'b' do not sum to one: they sum to 0.9 from state 1"),
        ({"a": np.eye(2), "b": [[1, 1], [0, 0]]}, "transpose"),
        ({"a": np.eye(2), "b": [[1.5, -0.5], [0, 1]]}, "from state 0 to 1 the probability -0.5"),
        ({"a": np.eye(2), "b": [[np.nan, 1], [0, 1]]}, "probability nan"),
        ({"a": np.eye(2), "b": np.eye(3)}, "2 by 2"),
        ({"a": np.eye(2)}, "choice b is missing"),
        ({"a": np.eye(2), "c": np.eye(2)}, "Unknown choice in the transitions: 'c'"),
        ([np.eye(2), np.eye(2)], "a matrix for each choice"),
    ],
)
def test_bad_transitions_are_refused_with_their_place(matrices, message):
    with pytest.raises(MomentmapError, match=message):
        Transitions.of(matrices, *labelled("ab", 2))
