"""The tables of an assessment, and what its map needs. Nothing here judges a design."""
