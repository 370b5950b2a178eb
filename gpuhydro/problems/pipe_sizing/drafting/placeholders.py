"""Tell which of a problem's values are still those that `init` made up."""

from collections.abc import Sequence

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats
from gpuhydro.model.units import FOOT
from gpuhydro.problems.pipe_sizing.drafting import standards
from gpuhydro.problems.pipe_sizing.drafting.standards import placeholder_prices
from gpuhydro.problems.pipe_sizing.model import Limit, Sizing

_ROUNDING = 1e-4  # m or m/s


def placeholders(sizing: Sizing, files: Sequence[TextFile]) -> list[str]:
    """They are known by their values, so that each sentence goes once the user has put in others."""
    eased = any(standards.AS_IT_STANDS in file.text for file in files)
    found = [_eased(sizing, limit) for limit in sizing.general_limits if eased and limit.from_table]
    return _made_up_prices(sizing) + [sentence for sentence in found if sentence]


def _eased(sizing: Sizing, limit: Limit) -> str | None:
    """A sentence, if a column of a table asks less than `init` does of a sound network."""
    network = sizing.network
    if limit.on == "tank":
        usual, words = _usual_levels(sizing, limit)
    elif "pressure" in limit.key or limit.key.startswith("max_velocity"):
        most = standards.MOST_VELOCITY if limit.on == "pipe" else standards.MOST_PRESSURE
        bound = most if limit.sense > 0 else standards.LEAST_PRESSURE
        side = "above" if limit.sense > 0 else "below"
        words = f"the limit is {side} {bound / limit.unit.size:.3g} {limit.unit.label}"
        usual = np.where((limit.sense < 0) & (limit.bound == 0), 0, bound)  # as where no water is drawn
    else:
        return None
    ids = (network.links if limit.on == "pipe" else network.nodes).ids
    eased = [ids[at] for at in limit.elements[limit.sense * (limit.bound - usual) > _ROUNDING]]
    return f"At {limit.on} {listing(eased)}, {words}: init asks only what the network has." if eased else None


def _usual_levels(sizing: Sizing, limit: Limit) -> tuple[Floats, str]:
    if limit.at_end or sizing.period is None:
        return sizing.network.nodes.head[limit.elements] - limit.datum, "the final level may be below the initial one"
    reserve = {tank.node: standards.reserve_head(tank) for tank in sizing.period.operation.tanks}
    return np.array([reserve[node] for node in limit.elements]) - limit.datum, "the reserve is under a tenth"


def _made_up_prices(sizing: Sizing) -> list[str]:
    diameter = sizing.catalogue.diameter
    price = sizing.catalogue.price
    same = [np.isclose(price * unit, placeholder_prices(diameter, unit), rtol=1e-9, atol=0) for unit in (1.0, FOOT)]
    count = max(int((rows & (diameter > 0)).sum()) for rows in same)
    if not count:
        return []
    which = "The prices in the catalogue are" if count == price.size else f"{count} of the catalogue's prices are"
    return [f"{which} placeholders from init, so the cost is not a real one. Put in your own."]
