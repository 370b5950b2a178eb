"""What the evaluator is made of: the encodings, the rules that lay a pipe, and the way down the tree."""
