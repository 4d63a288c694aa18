"""From the fit of a direct model to an `Estimate`, and the tests that only such a model has."""
