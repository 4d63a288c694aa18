"""MLflow runs and Hydra sweeps."""
