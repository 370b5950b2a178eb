"""The kinds of problem, laid out alike, and the built-in cases."""
