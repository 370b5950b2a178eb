"""`auto` for two objectives."""

from gpuhydro.search.fronts.generation import ALGORITHM, FOR_JUMPS, ROUTES
from gpuhydro.search.fronts.routes import routes

__all__ = ["ALGORITHM", "FOR_JUMPS", "ROUTES", "routes"]
