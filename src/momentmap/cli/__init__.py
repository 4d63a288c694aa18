"""The commands: Hydra configs in, files and MLflow runs out."""
