"""Seconds from typing a command to its result, with an empty cache of compiled code and with a full one."""

import os
import subprocess
import sys
import tempfile
import time

import bench

COMMANDS = ["solve hanoi --seeds 1", "solve hanoi --seeds 1 --algorithm de", "solve kerman"]


def seconds(command: str, cache: str) -> float:
    usual = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    began, arguments = time.perf_counter(), [sys.executable, "-m", "gpuhydro", *command.split()]
    subprocess.run(arguments, env={**usual, "GPUHYDRO_CACHE": cache}, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def main() -> None:
    bench.header("Command", "Cold, s", "Warm, s")
    for command in COMMANDS:
        rounds = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                rounds.append((seconds(command, cache), seconds(command, cache)))
        bench.row(f"`{command}`", *(bench.spread(taken) for taken in zip(*rounds, strict=True)))
