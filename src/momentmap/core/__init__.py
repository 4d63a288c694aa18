"""The vocabulary that every other folder shares: parameters, models, targets, draws and errors."""
