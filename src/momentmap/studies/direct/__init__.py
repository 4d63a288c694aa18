"""The studies of a direct model, whose rows are estimations on the data themselves."""
