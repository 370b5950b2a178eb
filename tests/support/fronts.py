"""Resilience from EPANET's own heads, and fronts by brute force. Nothing here comes from gpuhydro."""

import epanet as toolkit
import numpy as np
from epanet_plus import EpanetConstants as EN


def resilience_now(epanet, least_pressure, uniform=True, absent=()):
    """Of the last solution of a file in SI units, term by term as Prasad and Park give it."""
    head = np.array(epanet.call("getnodevalues", EN.EN_HEAD))
    demand = np.array(epanet.call("getnodevalues", EN.EN_DEMAND))
    pipes = {node: [] for node in range(len(head))}
    pump_power = 0
    for link in range(1, len(epanet.links) + 1):
        start, end = (node - 1 for node in toolkit.EN_getlinknodes(epanet.handle, link)[1:])
        kind = epanet.call("getlinktype", link)
        if kind == EN.EN_PUMP:
            pump_power += epanet.call("getlinkvalue", link, EN.EN_FLOW) * (head[end] - head[start])
        elif kind in (EN.EN_PIPE, EN.EN_CVPIPE) and epanet.links[link - 1] not in absent:
            for node in (start, end):
                pipes[node].append(epanet.call("getlinkvalue", link, EN.EN_DIAMETER))
    least = epanet.elevation + least_pressure
    alike = np.array([np.mean(own) / max(own) if own and uniform else 1 for own in pipes.values()])
    junction = epanet.junction
    surplus = (alike * demand * (head - least))[junction].sum()
    return surplus / (-(demand * head)[~junction].sum() + pump_power - (demand * least)[junction].sum())


def least_through_time(epanet, hours, least_pressure):
    epanet.call("setoption", EN.EN_ACCURACY, 1e-5)
    epanet.call("settimeparam", EN.EN_DURATION, hours * 3600)
    epanet.call("initH", EN.EN_INITFLOW)
    found = []
    while not found or epanet.call("nextH"):
        time = epanet.call("runH")
        found.append(resilience_now(epanet, least_pressure))
    assert time == hours * 3600
    return min(found)


def front_of(points):
    """The distinct (cost, value) pairs, both minimised, that no other dominates, by rising cost."""
    distinct = set(map(tuple, points))
    return sorted(
        one
        for one in distinct
        if not any(other != one and other[0] <= one[0] and other[1] <= one[1] for other in distinct)
    )


def area(points, corner):
    """That a minimised front dominates, up to a corner, as a sum of rectangles."""
    inside = [point for point in front_of(points) if point[0] < corner[0] and point[1] < corner[1]]
    edges = [cost for cost, _ in inside[1:]] + [corner[0]]
    return sum((edge - cost) * (corner[1] - value) for (cost, value), edge in zip(inside, edges, strict=False))
