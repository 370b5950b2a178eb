"""Defaults that the command line shows without importing JAX."""

ALGORITHM = "auto"
SEEDS = 10
EVALUATIONS = 100_000
