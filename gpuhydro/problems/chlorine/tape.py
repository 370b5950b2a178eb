"""The whole run as a tape of slots, worked out once on the host.

In each slot every node advances by at most one step. A node fed through a pump or a short pipe needs its
neighbour's value from the same step, so it runs a slot or more behind that neighbour.
"""

from typing import NamedTuple

import numpy as np

from gpuhydro.core import memory
from gpuhydro.errors import listing
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.quality import DAY, HOUR, STAGNANT, QualityModel, SourceType
from gpuhydro.problems.chlorine.backtracking import INITIAL, Steps, origins
from gpuhydro.problems.chlorine.model import Dosing
from gpuhydro.problems.chlorine.reactions import passage, wall_rates

# Hours before the end, and how many times the quality step is used from then back. Old water reaches the last
# day mostly through tanks, which keep its mass and forget its fronts.
_COARSER = ((72, 3), (168, 15))
_LONGEST_STEP = 300
_MAX_DELAY = 500
_GRAMS_A_SECOND = 1 / 60_000  # in a milligram a minute


class UnsupportedError(Exception):
    """Only EPANET can run this network. The message names the element."""


class Slots(NamedTuple):
    """Arrays have a row for each slot, and then a column for each sample of a link, each tank, or each site."""

    source: Ints
    target: Ints
    terms: list[np.ndarray]
    tank_bulk: np.ndarray
    tank_share: np.ndarray
    """The share of a tank's water that arrives in this step."""
    dose: Ints
    gain: np.ndarray
    """From a booster's dose to what it adds or, for a setpoint, to the level that it holds."""
    metered: np.ndarray
    """Cubic metres that leave the site in this step, on the last day."""
    added: np.ndarray
    floor: np.ndarray
    """What the file's own source adds, and the level that it holds."""


class Tape(NamedTuple):
    """Values are kept in a ring of `ring` slots of `width` rows: the nodes' outflows, then the tanks' contents.

    The initial concentrations follow the ring.
    """

    slots: Slots
    ring: int
    width: int
    sites: Ints
    """The boosters' nodes, and then the other nodes that have chlorine of their own."""
    reported: Ints
    """(hours, nodes) rows of the ring at the end."""


def record(dosing: Dosing) -> Tape:
    quality = dosing.quality
    _refuse_unsupported(quality)
    steps = _steps(quality, dosing.clock.quality_step)
    memory.require(steps.interval.size * (120 * len(quality.links) + 600 * len(quality.nodes)), "A run of this length")
    lag, delay = _delays(quality, steps)
    base = np.concatenate([[0], np.cumsum(np.diff(steps.first) + delay.max(1))])
    own = (base - steps.first)[steps.interval] + np.arange(steps.interval.size)
    slot, count = (own[:, None] + delay[steps.interval]).astype(np.int32), int(base[-1])

    def by_slot(nodes: np.ndarray, values: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """(steps, nodes) values, each in the slot in which its node takes that step."""
        table: np.ndarray = np.zeros((count, nodes.size), dtype)
        table[slot[:, nodes], np.arange(nodes.size)] = values
        return table

    tanks, nodes = np.flatnonzero(quality.tank), len(quality.nodes)
    source_slot, source_node, target, terms = _samples(quality, steps, lag, slot, count)
    last = steps.holding(quality.hours.astype(float) * HOUR - 1e-3)
    waited = np.where(source_slot >= 0, np.arange(count)[:, None] - source_slot, 0).max()
    ring, width = int(max(waited, count - slot[last[0]].min(), 1)), nodes + tanks.size
    source = np.where(source_slot >= 0, source_slot % ring * width, ring * width) + source_node
    row = np.arange(nodes)
    row[tanks] = nodes + np.arange(tanks.size)
    reported = np.where(quality.hours[:, None] > 0, slot[last] % ring * width + row, ring * width + np.arange(nodes))

    length, inflow = np.diff(steps.edges)[:, None], quality.inflow[steps.interval][:, tanks]
    stored = np.array([np.interp(steps.edges[:-1], quality.times, quality.tank_volume[:, tank]) for tank in tanks])
    share = inflow * length / np.maximum(stored.reshape(tanks.size, len(length)).T + inflow * length, 1e-30)

    others = sorted({*quality.sources, *np.flatnonzero(quality.reservoir).tolist()} - set(dosing.sites.tolist()))
    sites = np.array([*dosing.sites, *others], np.int32)
    gain = np.array([_gain(quality, booster.node, booster.type) for booster in dosing.boosters]).T
    added, floor = np.array([_background(quality, node) for node in sites]).transpose(1, 2, 0)
    period = (steps.edges[:-1] % DAY * dosing.periods // DAY).astype(np.int32)
    on_last_day = np.diff(np.maximum(steps.edges, quality.times[-1] - DAY))[:, None]
    slots = Slots(
        source=source.astype(np.int32),
        target=target,
        terms=terms,
        tank_bulk=by_slot(tanks, quality.reactions.tank[tanks] * length),
        tank_share=by_slot(tanks, share),
        dose=by_slot(dosing.sites, period[:, None] + dosing.periods * np.arange(dosing.sites.size), np.int32),
        gain=by_slot(dosing.sites, gain[steps.interval]),
        metered=by_slot(dosing.sites, quality.outflow[steps.interval][:, dosing.sites] * on_last_day),
        added=by_slot(sites, added[steps.interval]),
        floor=by_slot(sites, floor[steps.interval]),
    )
    return Tape(slots, ring, width, sites, reported.astype(np.int32))


def _refuse_unsupported(quality: QualityModel) -> None:
    rates, nodes, links = quality.reactions, np.array(quality.nodes), np.array(quality.links)
    setpoints = [node for node, source in quality.sources.items() if source.type is SourceType.SETPOINT]
    for what, names in (
        ("the mixing model of tank", nodes[quality.unmixed]),
        ("zero-order wall decay in pipe", links[(rates.wall != 0) & (rates.wall_order == 0)]),
        ("growth, not decay, in pipe", links[(rates.bulk > 0) | (rates.wall > 0)]),
        ("growth, not decay, in tank", nodes[rates.tank > 0]),
        ("the file's setpoint source at reservoir", nodes[setpoints][quality.reservoir[setpoints]]),
    ):
        if names.size:
            raise UnsupportedError(f"{what} {listing(names.tolist(), most=3)}")


def _steps(quality: QualityModel, finest: int) -> Steps:
    size = np.full(len(quality.flow), float(finest))
    for hours, multiple in _COARSER:
        size[quality.times[1:] <= quality.times[-1] - hours * HOUR] = max(min(finest * multiple, _LONGEST_STEP), finest)
    counts = np.ceil(np.diff(quality.times) / size).astype(np.int32)
    first, interval = np.concatenate([[0], np.cumsum(counts)]), np.repeat(np.arange(counts.size), counts)
    starts = quality.times[interval] + (np.arange(interval.size) - first[interval]) * size[interval]
    return Steps(np.append(starts, quality.times[-1]), interval, first, size)


def _delays(quality: QualityModel, steps: Steps) -> tuple[Ints, Ints]:
    """By interval: the whole steps that water takes to cross each link, and the slots that each node runs behind."""
    above, below = quality.ends
    counts, rows = np.diff(steps.first)[:, None], np.arange(len(above))[:, None]
    crossing = quality.volume / np.maximum(np.abs(quality.flow) * steps.size[:, None], 1e-30)
    lag = np.minimum(np.where(quality.flow == 0, np.inf, crossing), counts).astype(np.int32)
    binding = (lag < counts) & ~quality.reservoir[below]
    delay = np.zeros((len(above), len(quality.nodes)), np.int32)
    for _ in range(min(len(quality.nodes), _MAX_DELAY) + 1):
        needed = (delay[rows, above] + 1 - lag) * binding
        if not (late := needed > delay[rows, below]).any():
            return lag, delay
        np.maximum.at(delay, (rows, below), needed)
    raise UnsupportedError(f"water that circles within a step, through link {quality.links[late.any(0).argmax()]}")


def _samples(
    quality: QualityModel, steps: Steps, lag: Ints, slot: Ints, count: int
) -> tuple[Ints, Ints, Ints, list[np.ndarray]]:
    """Two samples of each link in each slot: their slot (-1 at the start) and node of entry, target, and decay."""
    rates, links = quality.reactions, len(quality.links)
    source_slot = np.full((2 * links, count), -1, np.int32)
    source_node, target = np.zeros((2, 2 * links, count), np.int32)
    terms = [np.full((2 * links, count), idle, np.float32) for idle in passage(rates, *np.zeros((3, 1)))]
    wall = np.vstack([np.zeros(links), np.cumsum(wall_rates(quality) * np.diff(quality.times)[:, None], axis=0)])
    # A junction that nothing flows into shows the mean of the water standing in its pipes.
    standing = (quality.flow == 0) & quality.holds_water
    idle = quality.junction & (quality.inflow == 0)
    idle_share = idle / np.maximum(sum(quality.by_node(nodes, standing) for nodes in quality.ends), 1)
    interval, step = steps.interval, np.arange(steps.interval.size)

    for link in range(links):
        node, entered, left, share = origins(quality, link, steps)
        flow = np.abs(quality.flow[interval, link])
        to = np.where(flow == 0, [[quality.end[link]], [quality.start[link]]], quality.ends[1][interval, link])
        weight = share * flow / np.maximum(quality.inflow[interval, to], 1e-30) * ~quality.reservoir[to]
        weight += standing[interval, link] * idle_share[interval, to]
        # Rounding must not make a sample younger than the delays allow for.
        entry = np.minimum(steps.holding(entered), np.maximum(step - lag[interval, link], steps.first[interval] - 1))
        initial = (node == INITIAL) | (entry < 0)
        node = np.where(initial, quality.end[link], node)
        at = (np.array([[link], [links + link]]), slot[step, to])
        source_slot[at] = np.where(initial | (weight == 0), -1, slot[entry, node])
        source_node[at], target[at] = node, to
        scraped = np.interp(left, quality.times, wall[:, link]) - np.interp(entered, quality.times, wall[:, link])
        found = passage(rates, weight, rates.bulk[link] * np.maximum(left - entered, 0), np.minimum(scraped, 0))
        for term, values in zip(terms, found, strict=True):
            term[at] = values
    return source_slot.T, source_node.T, np.ascontiguousarray(target.T), [np.ascontiguousarray(one.T) for one in terms]


def _gain(quality: QualityModel, node: int, kind: SourceType) -> Floats:
    """(intervals,) mg/L for each unit of a source's strength. A source is idle while nothing leaves its node."""
    outflow = quality.outflow[:, node]
    running = outflow > STAGNANT
    if kind is SourceType.MASS:
        return running * _GRAMS_A_SECOND / np.maximum(outflow, STAGNANT)
    if kind is SourceType.CONCENTRATION and quality.junction[node]:
        return running * np.maximum(-quality.demand[:-1, node], 0) / np.maximum(outflow, STAGNANT)
    return running.astype(float)


def _background(quality: QualityModel, node: int) -> tuple[Floats, Floats]:
    """What the file's own source at a node adds in each interval, and the level that it holds."""
    level = none = np.zeros(len(quality.flow))
    if source := quality.sources.get(node):
        level = source.strength * _gain(quality, node, source.type)
        if source.type is SourceType.SETPOINT:
            return none, level
    if quality.reservoir[node]:  # it keeps its last concentration while its source adds nothing
        latest = np.maximum.accumulate(np.where(level != 0, np.arange(level.size), -1))
        level = np.where(latest < 0, quality.initial[node], level[latest])
    return level, none
