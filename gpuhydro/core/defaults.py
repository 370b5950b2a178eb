"""Defaults that the command line shows without importing JAX."""

ALGORITHM = "auto"
SEEDS = 10
EVALUATIONS = 100_000
TOLERANCE = 1e-6
"""A cost within this share of a target counts as reaching it."""
