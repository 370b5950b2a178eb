"""Studies: what one asks for, how its runs are stored, and what they show."""
