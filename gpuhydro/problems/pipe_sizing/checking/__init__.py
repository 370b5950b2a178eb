"""EPANET's own solution of the file that the user will get, by which `assess` judges a design."""
