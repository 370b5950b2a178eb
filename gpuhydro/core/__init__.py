"""What problems and searches share: spaces, scores, and the layout of candidates in arrays."""
