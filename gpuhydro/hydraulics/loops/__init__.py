"""The solver for flows around loops: the quicker one, for pipes, pumps, throttles and emitters at an instant."""
