"""Many estimations, gathered in one tidy frame."""
