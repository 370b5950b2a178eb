"""The printed figures of a result, drawn with matplotlib."""
