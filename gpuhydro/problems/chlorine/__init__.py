"""Choose where to inject chlorine, and how much in each period of the day."""
