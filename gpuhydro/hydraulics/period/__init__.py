"""Extended-period simulation: one solve after another, with tanks, patterns, controls and rules between them."""
