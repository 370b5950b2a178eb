"""The values that `init` makes up, and which of them a problem still has."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.swmm.network import Swmm
from gpuhydro.problems.sewer.swmm.pairing import Pairing

# By the unit of the levels.
SIZES = {
    "m": ("diameters_mm", [200, 250, 300, 400, 500, 600, 800, 1000, 1200, 1500, 1800, 2100, 2500, 3000]),
    "ft": ("diameters_in", [8, 10, 12, 15, 18, 24, 30, 36, 42, 48, 60, 72, 96, 120]),
}
LIMITS: dict[str, dict[str, float]] = {
    "m": {"max_fill": 0.75, "min_full_velocity_m_s": 0.6, "max_velocity_m_s": 5, "min_cover_m": 1},
    "ft": {"max_fill": 0.75, "min_full_velocity_ft_s": 2, "max_velocity_ft_s": 15, "min_cover_ft": 3},
}
PRICES = {"pipe": "40 + 400*D**1.5 + 25*(D + 0.6)*E**1.5", "manhole": "800 + 600*h"}
MANNING_N = 0.013
RAIN: dict[str, str | float] = {"idf": "1500 / (t + 10)**0.8", "min_time_min": 5}
SEWAGE: dict[str, str | float] = {
    "per_person_l_d": 200,
    "peak_factor": "1 + 14 / (4 + sqrt(P / 1000))",
    "infiltration_lps_km": 0.1,
}

_SAME_LEVEL = 1e-6  # metres


def limits_for(swmm: Swmm) -> dict[str, float]:
    """The usual limits, with no more cover than the file's own pipes have at its outfalls, which they must reach."""
    unit = swmm.length.suffix
    key = f"min_cover_{unit}"
    covers = [cover for name in swmm.outfalls if (cover := cover_at(swmm, name)) > 0]
    return {**LIMITS[unit], key: min([LIMITS[unit][key], *covers])}


def cover_at(swmm: Swmm, outfall: bytes) -> float:
    """Over the widest designed pipe that ends there, rounded down to a tenth. It is infinite if none does."""
    node = swmm.nodes[outfall]
    diameters = [one.diameter for one in swmm.conduits.values() if one.end == outfall]
    cover = node.ground - node.invert - max(diameters, default=-np.inf)
    return float(np.floor(10 * cover + _SAME_LEVEL) / 10)


def in_problem(problem: Mapping[str, Any], pairing: Pairing | None) -> Iterator[str]:
    """For the content of a problem file that has been checked.

    Each limit alone is a common choice, as is the n, so they count only while every limit is as it was written.
    """
    formulas = {name: "".join(str(text).split()) for name, text in problem["cost"].items()}
    if names := [name for name, text in PRICES.items() if formulas.get(name) == "".join(text.split())]:
        yield f"The {' and '.join(names)} prices are placeholders from init. Put in your own under [cost]."
    if problem.get("rain", {}).get("idf") == RAIN["idf"]:
        yield "The rain is a placeholder from init. Put in your own design storm as idf, under [rain]."
    if problem.get("sewage") == SEWAGE and names:  # these are usual values, so they count only beside made-up prices
        yield "The values under [sewage] are placeholders from init. Put in your own standard's."
    for name, sizes in SIZES.values():
        if problem.get(name) == sizes:
            yield f"The sizes in {name} are placeholders from init. List those that you can buy."
    for limits in (*LIMITS.values(), *([limits_for(pairing.swmm)] if pairing else [])):
        if limits.items() <= problem.get("limits", {}).items():
            yield f"The limits {listing(list(limits))} are placeholders from init. Put in your own standard's."
            if "swmm" not in problem and problem["hydraulics"].get("n") == MANNING_N:
                yield f"Manning's n of {MANNING_N} is a placeholder from init. Put in your pipes' own."
            break


def in_table(pairing: Pairing) -> Iterator[str]:
    guesses = np.array([node.ground if node.guess else np.nan for node in pairing.nodes]) * pairing.swmm.length.size
    kept = np.flatnonzero(np.abs(pairing.layout.ground - guesses) < _SAME_LEVEL)
    if names := listing([pairing.layout.nodes[at] for at in kept]):
        yield (
            f"The ground level at node {names} is a guess from init, because the SWMM file gives none. "
            "Put in the surveyed one in the table of pipes."
        )
