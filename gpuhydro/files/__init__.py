"""Readers and writers. Units and encodings are converted here and nowhere else."""
