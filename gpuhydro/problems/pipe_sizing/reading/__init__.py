"""The parts of a problem file that `read` joins: the catalogue, the limits, and what may be done to each pipe."""
