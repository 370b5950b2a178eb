"""Flow in pipe networks, for many designs at once. Candidates are the last axis of every array.

`loops` and `nodal` are the two solvers of an instant, and `period` steps the second through time. Beside them stand the
laws and types that they share, and `simulate` with its inputs and results.
"""
