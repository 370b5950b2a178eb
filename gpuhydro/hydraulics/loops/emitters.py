"""Emitters as links, which is how a solver for loop flows can take them."""

from dataclasses import replace

import numpy as np

from gpuhydro.model.network import Kind, Links, Network, Nodes


def with_emitter_links(network: Network) -> Network:
    """Each emitter as a further link, to a further source whose head is the ground's."""
    if not network.emitters:
        return network
    nodes = network.nodes
    links = network.links
    at = np.array(list(network.emitters), np.int32)
    names = tuple(nodes.ids[node] for node in at)
    ground = nodes.elevation[at]

    def more(values: np.ndarray, added: float | np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.full((at.size, *values.shape[1:]), added, values.dtype)])

    return replace(
        network,
        emitters={},
        nodes=Nodes(
            ids=nodes.ids + names,
            elevation=more(nodes.elevation, ground),
            demand=more(nodes.demand, 0),
            source=more(nodes.source, True),
            tank=more(nodes.tank, False),
            full=more(nodes.full, False),
            empty=more(nodes.empty, False),
            head=more(nodes.head, ground),
            position=more(nodes.position, np.nan),
        ),
        links=Links(
            ids=links.ids + names,
            kind=more(links.kind, Kind.EMITTER),
            start=more(links.start, at),
            end=more(links.end, len(nodes.ids) + np.arange(at.size)),
            length=more(links.length, 0),
            diameter=more(links.diameter, 1),
            roughness=more(links.roughness, links.roughness[0]),
            minor_loss=more(links.minor_loss, 0),
            closed=more(links.closed, False),
            starts_closed=more(links.starts_closed, False),
            check_valve=more(links.check_valve, False),
            switched=more(links.switched, False),
            one_way=more(links.one_way, not network.backflow),
            speed=more(links.speed, 1),
            setting=more(links.setting, np.nan),
            open_loss=more(links.open_loss, 0),
            curves={**links.curves, **dict(enumerate(network.emitters.values(), len(links.ids)))},
            valve_curves=links.valve_curves,
            bends=links.bends,
        ),
    )
