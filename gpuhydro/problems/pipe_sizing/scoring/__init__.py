"""The JAX code that the evaluators share: tables of options, limits as rows, and sensitivities."""
