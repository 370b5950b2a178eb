"""A problem file's [fire], from reading to reporting: each hydrant is drawn on in turn."""
