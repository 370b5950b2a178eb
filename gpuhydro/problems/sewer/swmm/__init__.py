"""A sewer beside its SWMM file: how the two pair up, the file with a design in it, and runs of that."""
