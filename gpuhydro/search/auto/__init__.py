"""The default search for a problem that gives sensitivities: what each choice adds to the cost and the constraints.

Two searches share every generation. `chains` find the basins, and exchanges descend in them: `descent` follows one
design, the base, `probes` measure single changes to it, and `exchange` combines those. `generation` joins the two
searches, and `tuning` holds their numbers.
"""

from gpuhydro.search.auto.generation import ALGORITHM, FOR_JUMPS, budget

__all__ = ["ALGORITHM", "FOR_JUMPS", "budget"]
