"""The command line."""

import io
import sys

from gpuhydro.cli.commands import app
from gpuhydro.errors import InputError


def main() -> None:
    """Run a command. The exit status is 0 for success, 1 for an infeasible design and 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # ids may be in a script that the console lacks
    try:
        app(prog_name="gpuhydro")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
