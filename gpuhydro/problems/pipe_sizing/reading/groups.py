"""Which pipes take one size together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gpuhydro.model.network import Ints, Network


def in_series(network: Network) -> list[list[int]]:
    """The pairs of links that meet at a junction which no other link reaches."""
    links = network.links
    at_node = defaultdict[int, list[int]](list)
    for link, ends in enumerate(zip(links.start.tolist(), links.end.tolist(), strict=True)):
        for node in ends:
            at_node[node].append(link)
    return [pair for node, pair in at_node.items() if len(pair) == 2 and not network.nodes.source[node]]


def sharing(labels: Mapping[int, Hashable]) -> list[list[int]]:
    """The links that have each label."""
    by_label = defaultdict[Hashable, list[int]](list)
    for link, label in labels.items():
        by_label[label].append(link)
    return list(by_label.values())


def grouped(sized: Ints, together: Iterable[list[int]]) -> list[tuple[int, ...]]:
    """The `sized` pipes in groups, in their own order. Those that are `together`, directly or not, share one."""
    place = {link: at for at, link in enumerate(sized.tolist())}
    among_sized = ([place[link] for link in links if link in place] for links in together)
    first, second = np.array([(own[0], other) for own in among_sized for other in own], int).reshape(-1, 2).T
    joined = coo_array((np.ones(first.size), (first, second)), (sized.size, sized.size))
    _, group = connected_components(joined, directed=False)
    return [tuple(links) for links in sharing(dict(zip(place, group.tolist(), strict=True)))]
