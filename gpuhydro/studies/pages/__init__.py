"""A study's report and figures."""
