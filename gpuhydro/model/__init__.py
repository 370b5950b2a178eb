"""Checked, frozen descriptions of networks, in SI units and NumPy."""
