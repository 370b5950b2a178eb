"""What qualifies every verdict on a pipe-sizing problem."""

from collections.abc import Sequence

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.epanet import omissions
from gpuhydro.files.epanet.network import cautions
from gpuhydro.files.epanet.timetable import rule_texts
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats, Load, Network
from gpuhydro.model.units import FOOT
from gpuhydro.problems.pipe_sizing.model import Sizing

AS_IT_STANDS = "as the network stands"
"""The note beside a limit that `init` has lowered."""
USUAL_PRESSURE = 20.0
"""The metres that `init` asks for."""


def placeholder_prices(diameter_m: Floats, length_m: float) -> Floats:
    """The prices that `init` makes up, for this length of pipe. They rise with size about as real ones do."""
    return ((20 + 900 * diameter_m**1.5) * length_m).round(2)


def placeholders(sizing: Sizing, files: Sequence[TextFile]) -> list[str]:
    """They are known by their values, so that each sentence goes once the user has put in others."""
    lowered = any(AS_IT_STANDS in file.text for file in files)
    return _made_up_prices(sizing) + (_lowered_limits(sizing) if lowered else [])


def _lowered_limits(sizing: Sizing) -> list[str]:
    minima = [limit for limit in sizing.standing if limit.key == "min_pressure_m" and limit.from_table]
    nodes = [sizing.network.nodes.ids[at] for limit in minima for at in limit.elements[limit.bound < USUAL_PRESSURE]]
    if not nodes:
        return []
    return [f"At node {listing(nodes)}, the limit is below {USUAL_PRESSURE:g} m: init asks only what the network has."]


def _made_up_prices(sizing: Sizing) -> list[str]:
    diameter = sizing.catalogue.diameter
    price = sizing.catalogue.price
    same = [np.isclose(price * unit, placeholder_prices(diameter, unit), rtol=1e-9, atol=0) for unit in (1.0, FOOT)]
    count = max(int((rows & (diameter > 0)).sum()) for rows in same)
    if not count:
        return []
    which = "The prices in the catalogue are" if count == price.size else f"{count} of the catalogue's prices are"
    return [f"{which} placeholders from init, so the cost is not a real one. Put in your own."]


def left_out(file: TextFile, network: Network, loads: Sequence[Load]) -> list[str]:
    """What a load, being one instant, cannot take from the file; and what nothing takes from it."""
    found = omissions.unused(file)
    if not network.duration and not any(load.seconds for load in loads):
        return found
    later = " Only the run through the file's duration has them at work." if network.duration else ""
    if tanks := [network.nodes.ids[at] for at in np.flatnonzero(network.nodes.tank)]:
        found.append(
            f"Loads leave out the filling and emptying of tank {listing(tanks)}, which they hold at the initial "
            f"level, and so the controls that follow those levels.{later}"
        )
    if rules := [rule.name for rule in rule_texts(file) if not rule.on_time_alone]:
        found.append(f"Loads leave out rule {listing(rules)}, as they apply only the rules on time alone.{later}")
    return found


def notes(sizing: Sizing) -> list[str]:
    network = sizing.network
    found = cautions(sizing.network_file)
    if closed := [network.links.ids[at] for at in sizing.sized if all(one.links.closed[at] for one in sizing.networks)]:
        found.append(f"Pipe {listing(closed)} is sized but closed under every load, so no limit bears on its size.")
    return found
