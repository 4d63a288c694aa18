"""What several models use. A model imports from here and never from another model, and `make lint` enforces that."""
