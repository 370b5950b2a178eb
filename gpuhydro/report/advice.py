"""What to try where no design is feasible."""

from collections.abc import Sequence

from gpuhydro.report.wording import Json

# By the type of element and the start of the limit's key.
_ADVICE = {
    ("node", "min_pressure", "min_head"): (
        "Add larger sizes to the catalogue, size more pipes, raise the head of a source or pump, or lower the "
        "limit at these nodes in a per_node table"
    ),
    ("node", "max_pressure"): "Raise the limit at these nodes in a per_node table, or add a pressure-reducing valve",
    ("node", "flooding"): "Lower max_fill, allow more cover or larger sizes, or check the water level at the outfall",
    ("node", "cut_off"): "Check the direction of each pump and check valve, and the level of each tank",
    ("node", "min_mg_l", "max_mg_l"): "Add a booster near these nodes, allow larger doses, or widen the limits",
    ("tank", "min_level", "min_final_level"): (
        "Check that the pumps and their controls can refill these tanks, allow larger sizes for the mains that feed "
        "them, or lower their levels in the per_tank table"
    ),
    ("pipe", "slope_for_capacity"): "Allow larger sizes for these pipes, or have any existing ones replaced",
    ("pipe", "max_velocity"): "Allow larger sizes for these pipes, or raise the limit",
    ("pipe", "max_headloss"): "Allow larger sizes for these pipes, or raise the limit on their head loss",
    ("pipe", "min_velocity"): "Allow smaller sizes for these pipes, or lower the limit",
}
# By the start of the limit's key. The first of these that is broken makes any other advice useless.
_BLOCKING_ADVICE = {
    "kept_link_flooding": (
        "The nodes that flood drain by links that are kept as they are. Enlarge those links, or what lies below them, "
        "in the SWMM file"
    ),
    "outfall_min_invert": (
        "The sewer cannot reach its outfall by gravity. Check the outfall's level and ground, allow less cover or "
        "velocity, or give a 'pump' price under [cost] for lift stations"
    ),
    "max_depth": (
        "Where gravity cannot drain it, allow more depth, or give a 'pump' price under [cost] for lift stations"
    ),
}
_FIRE_ADVICE = (
    "Allow larger sizes or more pipes on the way to these hydrants. Where the ground is too high for any pipe, give "
    "them a smaller flow in a table of hydrants, or a lower limit in a per_node table under [fire]"
)


def advice(violations: Sequence[Json]) -> list[str]:
    """What usually removes these violations."""
    limits = {check["limit"] for check in violations}
    for start, words in _BLOCKING_ADVICE.items():
        if any(limit.startswith(start) for limit in limits):
            return [words]
    broken = {(check["element_type"], check["limit"]) for check in violations if check.get("hydrant") is None}
    in_fires = any(check.get("hydrant") is not None for check in violations)
    return ([_FIRE_ADVICE] if in_fires else []) + [
        words
        for (element, *keys), words in _ADVICE.items()
        if any(kind == element and limit.startswith(tuple(keys)) for kind, limit in broken)
    ]
