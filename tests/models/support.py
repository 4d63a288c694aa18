"""What the tests of the accounting models share."""

from decimal import Decimal

import numpy as np
import pytest

import momentmap as mm


def points_in(model, count):
    """Seeded draws from the model's box."""
    return [
        model.space.named(model.space.from_unit(row))
        for row in np.random.default_rng(0).random((count, len(model.space)))
    ]


def assert_printed(values, names, printed):
    """Exactly these names, each within a rounding of its last printed digit."""
    assert list(values) == names.split()
    for name, text in zip(values, printed.split(), strict=True):
        assert values[name] == pytest.approx(float(text), abs=0.55 * 10.0 ** Decimal(text).as_tuple().exponent), name


def assert_recovered(model, reference_errors):
    """On the model's own sample, with standard errors like the reference's."""
    result = mm.estimate(model, model.drawn())
    assert result.trusted, result.warnings
    for name, value in model.truth.items():
        assert result.parameters[name] == pytest.approx(value, abs=3.5 * result.std_errors[name]), name
    assert {name: result.std_errors[name] for name in reference_errors} == pytest.approx(reference_errors, rel=0.25)


def assert_sample_has_the_moments(model, theta):
    """The recipe on a simulated panel, against the exact moments."""
    measured, exact = model.recipe.targets(model.sample(theta, 0)), model.moments(theta)
    for name, value, variance in zip(measured.names, measured.values, np.diag(measured.covariance), strict=True):
        assert value == pytest.approx(exact[name], abs=4 * np.sqrt(variance)), name
