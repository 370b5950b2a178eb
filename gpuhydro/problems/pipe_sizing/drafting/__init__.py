"""The parts of the first problem file that `draft` writes for `init`."""
