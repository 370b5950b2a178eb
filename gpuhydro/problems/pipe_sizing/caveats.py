"""What qualifies every verdict on a pipe-sizing problem."""

from collections.abc import Sequence

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.epanet import omissions
from gpuhydro.files.epanet.network import cautions
from gpuhydro.files.epanet.operation import demand_charge
from gpuhydro.files.epanet.rule_text import rule_texts
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Load, Network
from gpuhydro.problems.pipe_sizing.model import PLACEHOLDER, Sizing


def left_out_by_loads(file: TextFile, network: Network, loads: Sequence[Load], called: str = "Loads") -> list[str]:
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


def left_out(sizing: Sizing, file: TextFile) -> list[str]:
    """`file` is the network file as the user has it."""
    loads = [*(sizing.loads if sizing.limits else ()), *([sizing.fires.load] if sizing.fires else ())]
    called = "Loads" if not sizing.fires else "Loads and fires" if sizing.limits else "Fires"
    found = left_out_by_loads(file, sizing.network, loads, called)
    if sizing.period and sizing.period.energy and demand_charge(file):
        found.append("The cost of energy leaves out the network file's demand charge, on the peak power.")
    return found


def on_unreal_sizes(sizing: Sizing) -> list[str]:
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
