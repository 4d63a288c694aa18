"""An estimate, its standard errors, tests and warnings, whatever the estimator."""
