"""The tables of a schedule, and what its map and figure need besides."""

from typing import Any

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.model.network import Floats
from gpuhydro.problems.chlorine.model import Dosing, Schedule

_DECIMALS = 6  # of a residual in mg/L


def tables(dosing: Dosing, schedule: Schedule, residual: Floats, grams: Floats) -> dict[str, Columns]:
    """From the last day's (hours, nodes) residuals, and the (boosters,) grams."""
    quality = dosing.quality
    used = np.flatnonzero(schedule.used)
    boosters = [dosing.boosters[at] for at in used]
    names = [quality.nodes[booster.node] for booster in boosters]
    periods = np.arange(dosing.periods)
    everywhere = np.arange(len(quality.nodes))
    return {
        "doses": {
            "node": np.repeat(names, periods.size).tolist(),
            "period": np.tile(periods + 1, used.size).tolist(),
            "dose": schedule.dose[used].ravel().tolist(),
            "unit": np.repeat([booster.unit for booster in boosters], periods.size).tolist(),
            "from_hour": plain(np.tile(periods * 24 / periods.size, used.size)),
            "to_hour": plain(np.tile((periods + 1) * 24 / periods.size, used.size)),
        },
        "boosters": {
            "node": names,
            "type": [booster.type.name.lower().replace("_", "-") for booster in boosters],
            "grams_a_day": plain(grams[used]),
        },
        "nodes": {
            "node": list(quality.nodes),
            "lowest_residual_mg_l": plain(residual.min(0).round(_DECIMALS)),
            "mean_residual_mg_l": plain(residual.mean(0).round(_DECIMALS)),
            "highest_residual_mg_l": plain(residual.max(0).round(_DECIMALS)),
            "limited": np.isin(everywhere, dosing.watched).tolist(),
            "booster": np.isin(everywhere, dosing.sites[used]).tolist(),
            "source": (~quality.junction).tolist(),
        },
    }


def drawing(dosing: Dosing, watched: Floats) -> dict[str, Any]:
    """From the last day's (hours, watched) residuals."""
    quality = dosing.quality
    return {
        "x": plain(quality.position[:, 0]),
        "y": plain(quality.position[:, 1]),
        "bends": [points[np.isfinite(points).all(1)].tolist() for points in quality.bends],
        "links": _links(dosing),
        "hours": dosing.hours.tolist(),
        "residuals": watched.round(_DECIMALS).tolist(),
        "limits": plain(np.array([dosing.least, dosing.most])),
    }


def _links(dosing: Dosing) -> Columns:
    quality = dosing.quality
    units = dosing.quality.units
    return {
        "pipe": list(quality.links),
        "from": [quality.nodes[at] for at in quality.start],
        "to": [quality.nodes[at] for at in quality.end],
        f"length_{units.length.suffix}": plain(quality.length / units.length.size),
        f"diameter_{units.diameter.suffix}": plain(quality.diameter / units.diameter.size),
        "sized": (quality.length > 0).tolist(),
    }
