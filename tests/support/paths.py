"""Where the tests find their networks."""

import os
from pathlib import Path

import pytest

import gpuhydro

DATA = Path(__file__).parents[1] / "data"
FAULTS = DATA / "faults"
CASES = Path(gpuhydro.__file__).parent / "problems" / "cases"
BENCHMARKS = ["new-york", "balerma", "pescara", "modena", "kl"]


def public():
    if not os.environ.get("GPUHYDRO_NETWORKS"):
        pytest.skip("set GPUHYDRO_NETWORKS to the folder of public networks")
    return Path(os.environ["GPUHYDRO_NETWORKS"])


def folder(name):
    return public() / "benchmarks" / name if name in BENCHMARKS else CASES / name
