"""The report: one HTML file, drawn from a stored result alone."""
