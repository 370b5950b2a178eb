"""The solver for heads at nodes, which covers all of EPANET's hydraulics."""
