"""The one loop that drives every search, and the scheduling of its seeds."""
