"""The built-in economic models: from parameters to a panel."""
