"""Simulated method of moments in milliseconds."""
