"""Least-cost design of water networks, a whole population of designs at a time.

The names in `__all__` are the public interface. Each is imported on first use, so that the command line
can answer `--help` without loading JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuhydro.errors import InputError
from gpuhydro.version import __version__

if TYPE_CHECKING:
    from gpuhydro.core.capabilities import CostHints, Exact, Relaxation
    from gpuhydro.core.objectives import Front
    from gpuhydro.core.problem import Problem
    from gpuhydro.core.scores import Scores, Status
    from gpuhydro.core.spaces import Box, Choices
    from gpuhydro.hydraulics.history import Extremes, History
    from gpuhydro.hydraulics.network import Network, read_network
    from gpuhydro.hydraulics.simulation import simulate
    from gpuhydro.hydraulics.state import State
    from gpuhydro.problems.chlorine.problem import ChlorineDosing
    from gpuhydro.problems.kinds import load_problem
    from gpuhydro.problems.pipe_sizing.problem import PipeSizing
    from gpuhydro.problems.sewer.problem import SewerDesign
    from gpuhydro.report.front_files import save_point
    from gpuhydro.report.saving import save
    from gpuhydro.run.result import Interrupted, Result
    from gpuhydro.run.solving import solve
    from gpuhydro.search.algorithm import Algorithm, Request
    from gpuhydro.studies.results import Study, read_study
    from gpuhydro.studies.running import estimate_study, run_study
    from gpuhydro.studies.saving import write_report

__all__ = [
    "Algorithm",
    "Box",
    "ChlorineDosing",
    "Choices",
    "CostHints",
    "Exact",
    "Extremes",
    "Front",
    "History",
    "InputError",
    "Interrupted",
    "Network",
    "PipeSizing",
    "Problem",
    "Relaxation",
    "Request",
    "Result",
    "Scores",
    "SewerDesign",
    "State",
    "Status",
    "Study",
    "__version__",
    "estimate_study",
    "load_problem",
    "read_network",
    "read_study",
    "run_study",
    "save",
    "save_point",
    "simulate",
    "solve",
    "write_report",
]

_HOMES = {
    "Algorithm": "search.algorithm",
    "Box": "core.spaces",
    "ChlorineDosing": "problems.chlorine.problem",
    "Choices": "core.spaces",
    "CostHints": "core.capabilities",
    "Exact": "core.capabilities",
    "Front": "core.objectives",
    "Interrupted": "run.result",
    "PipeSizing": "problems.pipe_sizing.problem",
    "Network": "hydraulics.network",
    "Problem": "core.problem",
    "Relaxation": "core.capabilities",
    "Request": "search.algorithm",
    "Result": "run.result",
    "Scores": "core.scores",
    "SewerDesign": "problems.sewer.problem",
    "State": "hydraulics.state",
    "History": "hydraulics.history",
    "Extremes": "hydraulics.history",
    "Status": "core.scores",
    "Study": "studies.results",
    "estimate_study": "studies.running",
    "load_problem": "problems.kinds",
    "read_network": "hydraulics.network",
    "read_study": "studies.results",
    "run_study": "studies.running",
    "save": "report.saving",
    "save_point": "report.front_files",
    "simulate": "hydraulics.simulation",
    "solve": "run.solving",
    "write_report": "studies.saving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuhydro' has no attribute '{name}'")
    return getattr(import_module(f"gpuhydro.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
