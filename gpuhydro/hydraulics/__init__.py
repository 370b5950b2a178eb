"""Steady flow in pipe networks, for many designs at once. Candidates are the last axis of every array."""
