"""SWMM files, read by the rules of SWMM 5.2."""
