"""The profiles of an estimate by simulated moments."""
