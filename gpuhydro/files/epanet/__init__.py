"""EPANET's files and engine: reading, writing and checking."""
