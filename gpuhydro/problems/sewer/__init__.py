"""Choose the size and the two invert levels of each pipe of a gravity sewer.

Levels are handled as depths below the ground, which stay precise in float32.
"""
