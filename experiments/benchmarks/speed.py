"""Every figure of speed for pipe sizing and the search loop, on one core or on a GPU.

    python experiments/benchmarks/speed.py [evaluator] [simulate] [valves] [search] [scale] [waiting] [limit]

It runs them all by default, in about ten minutes. A ratio is of two things timed in turns, and is given as the median
of the rounds and then their quartiles. It needs Linux and the `test` extra.
"""

import bench

bench.use_one_core()

import os
import sys
from importlib import import_module

os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # some parts start other processes, which need the GPU too
PARTS = ("evaluator", "simulate", "valves", "search", "scale", "waiting", "limit")

if __name__ == "__main__":
    import epanet
    import jax

    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    versions = f"JAX {jax.__version__} on {jax.devices()[0].device_kind}; EPANET {epanet.EN_getversion()[1]}"
    print(f"{bench.processor()}, one core; {versions}")
    for part in sys.argv[1:] or PARTS:
        import_module(f"speed_{part}").main()
