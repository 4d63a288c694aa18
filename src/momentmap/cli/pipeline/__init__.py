"""What DVC needs: params.yaml, and a record of all that each stage reads."""
