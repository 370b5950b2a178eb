"""Design flows from rain and from people."""
