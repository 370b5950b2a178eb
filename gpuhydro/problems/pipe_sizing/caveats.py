"""What qualifies every verdict on a pipe-sizing problem."""

from collections.abc import Sequence

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.epanet import omissions
from gpuhydro.files.epanet.network import cautions
from gpuhydro.files.epanet.operation import demand_charge
from gpuhydro.files.epanet.timetable import rule_texts
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats, Load, Network
from gpuhydro.model.units import FOOT
from gpuhydro.problems.pipe_sizing.drafting import standards
from gpuhydro.problems.pipe_sizing.model import PLACEHOLDER, Limit, Sizing

_ROUNDING = 1e-4  # m or m/s


def placeholder_prices(diameter_m: Floats, length_m: float) -> Floats:
    """The prices that `init` makes up, for this length of pipe. They rise with size about as real ones do."""
    return ((20 + 900 * diameter_m**1.5) * length_m).round(2)


def placeholders(sizing: Sizing, files: Sequence[TextFile]) -> list[str]:
    """They are known by their values, so that each sentence goes once the user has put in others."""
    eased = any(standards.AS_IT_STANDS in file.text for file in files)
    found = [_eased(sizing, limit) for limit in sizing.standing if eased and limit.from_table]
    return _made_up_prices(sizing) + [sentence for sentence in found if sentence]


def _eased(sizing: Sizing, limit: Limit) -> str | None:
    """A sentence, if a column of a table asks less than `init` does of a sound network."""
    network = sizing.network
    if limit.on == "tank":
        usual, words = _usual_levels(sizing, limit)
    elif "pressure" in limit.key or limit.key.startswith("max_velocity"):
        most = standards.MOST_VELOCITY if limit.on == "pipe" else standards.MOST_PRESSURE
        bound = most if limit.sense > 0 else standards.LEAST_PRESSURE
        words = (
            f"the limit is {'above' if limit.sense > 0 else 'below'} {bound / limit.unit.size:.3g} {limit.unit.label}"
        )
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


def left_out(file: TextFile, network: Network, loads: Sequence[Load], called: str = "Loads") -> list[str]:
    """What a load, being one instant, cannot take from the file; and what nothing takes from it."""
    found = omissions.unused(file)
    if not loads or not (network.duration or any(load.seconds for load in loads)):
        return found
    later = " Only the run through the file's duration has them at work." if network.duration else ""
    if tanks := [network.nodes.ids[at] for at in np.flatnonzero(network.nodes.tank)]:
        found.append(
            f"{called} leave out the filling and emptying of tank {listing(tanks)}, which they hold at the initial "
            f"level, and so the controls that follow those levels.{later}"
        )
    if rules := [rule.name for rule in rule_texts(file) if not rule.on_time_alone]:
        found.append(f"{called} leave out rule {listing(rules)}, as they apply only the rules on time alone.{later}")
    return found


def left_out_of(sizing: Sizing, file: TextFile) -> list[str]:
    """`file` is the network file as the user has it."""
    loads = [*(sizing.loads if sizing.limits else ()), *([sizing.fires.load] if sizing.fires else ())]
    called = "Loads" if not sizing.fires else "Loads and fires" if sizing.limits else "Fires"
    found = left_out(file, sizing.network, loads, called)
    if sizing.period and sizing.period.energy and demand_charge(file):
        found.append("The cost of energy leaves out the network file's demand charge, on the peak power.")
    return found


def on_placeholders(sizing: Sizing) -> list[str]:
    """A sentence for whoever judges the network as it stands, if some of its pipes have no real size."""
    links = sizing.network.links
    if not (unreal := [links.ids[at] for at in sizing.sized if links.diameter[at] <= PLACEHOLDER]):
        return []
    return [f"The network file gives pipe {listing(unreal)} no real diameter, so as it stands that carries no water."]


def notes(sizing: Sizing, file: TextFile) -> list[str]:
    """`file` is the network file as the user has it."""
    network = sizing.network
    in_fires = [sizing.fires.network] if sizing.fires else []
    closed = np.all([one.links.closed for one in (*sizing.networks, *in_fires)], axis=0)
    if sizing.period is not None:
        closed &= sizing.period.operation.stays_closed(network)
    found = cautions(file)
    if idle := [network.links.ids[at] for at in sizing.sized if closed[at]]:
        when = "under every load" if sizing.period is None else "throughout"
        found.append(f"Pipe {listing(idle)} is sized but closed {when}, so no limit bears on its size.")
    return found
