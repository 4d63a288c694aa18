"""One estimation, with its standard errors, tests and diagnostics."""
