"""A problem file's [operation], from reading to reporting: the limits hold at every step of a run."""
