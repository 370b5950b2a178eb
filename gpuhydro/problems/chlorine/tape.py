"""The whole run as a tape of slots, worked out once on the host: what each node receives, and from when."""

from typing import NamedTuple

import numpy as np

from gpuhydro.core import memory
from gpuhydro.errors import listing
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.quality import STAGNANT, QualityModel, SourceType
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.chlorine.backtracking import INITIAL, Steps, origins
from gpuhydro.problems.chlorine.model import Dosing
from gpuhydro.problems.chlorine.reactions import passage, wall_rates
from gpuhydro.problems.chlorine.slots import TINY, Slotting, UnsupportedError, assign_slots, time_steps

_GRAMS_A_SECOND = 1 / 60_000  # in a milligram a minute
_BYTES_PER_LINK = 120  # in each step, while the tape is made
_BYTES_PER_NODE = 600
_JUST_BEFORE = 1e-3  # seconds: an hour reports the step that ends at it
_AT_START = -1  # in place of a slot, for a node's initial concentration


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


class _Samples(NamedTuple):
    """Two samples of each link in each slot. Arrays are (slots, 2 x links)."""

    entry_slot: Ints
    entry_node: Ints
    target: Ints
    terms: list[np.ndarray]
    """Of their decay, for `through_pipe`."""


def record(dosing: Dosing) -> Tape:
    """Raises `UnsupportedError` for a network that only EPANET can run."""
    quality = dosing.quality
    _refuse_unsupported(quality)
    steps = time_steps(quality, dosing.clock.quality_step)
    step_bytes = _BYTES_PER_LINK * len(quality.links) + _BYTES_PER_NODE * len(quality.nodes)
    memory.require(steps.interval.size * step_bytes, "A run of this length")
    slotting = assign_slots(quality, steps)
    samples = _samples(quality, slotting)

    nodes = np.arange(len(quality.nodes))
    tanks = np.flatnonzero(quality.tank)
    reporting_slot = slotting.slot[steps.holding(quality.hours.astype(float) * HOUR - _JUST_BEFORE)]
    ring = _ring_length(samples, reporting_slot)
    width = nodes.size + tanks.size
    initial_rows = ring * width
    source = np.where(samples.entry_slot == _AT_START, initial_rows, samples.entry_slot % ring * width)
    source += samples.entry_node
    shown_row = nodes.copy()
    shown_row[tanks] = nodes.size + np.arange(tanks.size)  # a tank reports its contents, and not its outflow
    reported = np.where(quality.hours[:, None] > 0, reporting_slot % ring * width + shown_row, initial_rows + nodes)

    with_chlorine = {*quality.sources, *np.flatnonzero(quality.reservoir).tolist()}
    sites = np.array([*dosing.sites, *sorted(with_chlorine - set(dosing.sites.tolist()))], np.int32)
    slots = _slots(dosing, slotting, samples, source.astype(np.int32), sites)
    return Tape(slots, ring, width, sites, reported.astype(np.int32))


def _ring_length(samples: _Samples, reporting_slot: Ints) -> int:
    """Long enough for the oldest sample, and for the first reported hour to be there still at the end."""
    count = len(samples.entry_slot)
    age = np.where(samples.entry_slot == _AT_START, 0, np.arange(count)[:, None] - samples.entry_slot)
    return int(max(age.max(), count - reporting_slot[0].min(), 1))


def _slots(dosing: Dosing, slotting: Slotting, samples: _Samples, source: Ints, sites: Ints) -> Slots:
    quality = dosing.quality
    steps = slotting.steps
    tanks = np.flatnonzero(quality.tank)
    duration = np.diff(steps.edges)[:, None]
    seconds_on_last_day = np.diff(np.maximum(steps.edges, quality.times[-1] - DAY))[:, None]
    metered = quality.outflow[steps.interval][:, dosing.sites] * seconds_on_last_day
    period = (steps.edges[:-1] % DAY * dosing.periods // DAY).astype(np.int32)
    dose = period[:, None] + dosing.periods * np.arange(dosing.sites.size)
    gain = np.array([_gain(quality, booster.node, booster.type) for booster in dosing.boosters]).T
    added, floor = np.array([_background(quality, node) for node in sites]).transpose(1, 2, 0)
    return Slots(
        source=source,
        target=samples.target,
        terms=samples.terms,
        tank_bulk=slotting.by_slot(tanks, quality.reactions.tank[tanks] * duration),
        tank_share=slotting.by_slot(tanks, _tank_shares(quality, steps, tanks)),
        dose=slotting.by_slot(dosing.sites, dose, np.int32),
        gain=slotting.by_slot(dosing.sites, gain[steps.interval]),
        metered=slotting.by_slot(dosing.sites, metered),
        added=slotting.by_slot(sites, added[steps.interval]),
        floor=slotting.by_slot(sites, floor[steps.interval]),
    )


def _tank_shares(quality: QualityModel, steps: Steps, tanks: np.ndarray) -> Floats:
    """(steps, tanks) the share of the mixed water that has just arrived."""
    arriving = quality.inflow[steps.interval][:, tanks] * np.diff(steps.edges)[:, None]
    stored = np.zeros(arriving.shape)
    for column, tank in enumerate(tanks):
        stored[:, column] = np.interp(steps.edges[:-1], quality.times, quality.tank_volume[:, tank])
    return arriving / np.maximum(stored + arriving, TINY)


def _refuse_unsupported(quality: QualityModel) -> None:
    rates = quality.reactions
    nodes = np.array(quality.nodes)
    links = np.array(quality.links)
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


def _samples(quality: QualityModel, slotting: Slotting) -> _Samples:
    rates = quality.reactions
    links = len(quality.links)
    steps = slotting.steps
    interval = steps.interval
    step = np.arange(interval.size)
    shape = (2 * links, slotting.slots)  # a link at a time is filled in, so its slots lie together
    entry_slot = np.full(shape, _AT_START, np.int32)
    entry_node = np.zeros(shape, np.int32)
    target = np.zeros(shape, np.int32)
    terms = [np.full(shape, idle, np.float32) for idle in passage(rates, *np.zeros((3, 1)))]
    wall_so_far = _cumulative_wall_decay(quality)
    standing = (quality.flow == 0) & quality.holds_water
    standing_share = _standing_shares(quality, standing)

    for link in range(links):
        origin = origins(quality, link, steps)
        flow = np.abs(quality.flow[interval, link])
        both_ends = [[quality.end[link]], [quality.start[link]]]
        to = np.where(flow == 0, both_ends, quality.ends[1][interval, link])
        weight = origin.share * flow / np.maximum(quality.inflow[interval, to], TINY) * ~quality.reservoir[to]
        weight += standing[interval, link] * standing_share[interval, to]

        # Rounding must not make a sample younger than the delays allow for.
        latest_entry = np.maximum(step - slotting.lag[interval, link], steps.first[interval] - 1)
        entry_step = np.minimum(steps.holding(origin.entered), latest_entry)
        initial = (origin.node == INITIAL) | (entry_step < 0)
        node = np.where(initial, quality.end[link], origin.node)
        at = (np.array([[link], [links + link]]), slotting.slot[step, to])
        entry_slot[at] = np.where(initial | (weight == 0), _AT_START, slotting.slot[entry_step, node])
        entry_node[at] = node
        target[at] = to

        bulk = rates.bulk[link] * np.maximum(origin.left - origin.entered, 0)
        wall_on_entry = np.interp(origin.entered, quality.times, wall_so_far[:, link])
        wall_on_leaving = np.interp(origin.left, quality.times, wall_so_far[:, link])
        wall = np.minimum(wall_on_leaving - wall_on_entry, 0)
        for term, values in zip(terms, passage(rates, weight, bulk, wall), strict=True):
            term[at] = values
    terms = [np.ascontiguousarray(term.T) for term in terms]
    return _Samples(entry_slot.T, entry_node.T, np.ascontiguousarray(target.T), terms)


def _cumulative_wall_decay(quality: QualityModel) -> Floats:
    """(times, links) the wall's rate, summed over the time since the start."""
    by_interval = wall_rates(quality) * np.diff(quality.times)[:, None]
    return np.vstack([np.zeros(len(quality.links)), np.cumsum(by_interval, axis=0)])


def _standing_shares(quality: QualityModel, standing: np.ndarray) -> Floats:
    """(intervals, nodes) A junction that nothing flows into shows the mean of the water standing in its pipes."""
    idle = quality.junction & (quality.inflow == 0)
    standing_pipes = sum(quality.by_node(nodes, standing) for nodes in quality.ends)
    return idle / np.maximum(standing_pipes, 1)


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
    none = np.zeros(len(quality.flow))
    level = none
    if source := quality.sources.get(node):
        level = source.strength * _gain(quality, node, source.type)
        if source.type is SourceType.SETPOINT:
            return none, level
    if quality.reservoir[node]:  # it keeps its last concentration while its source adds nothing
        latest = np.maximum.accumulate(np.where(level != 0, np.arange(level.size), -1))
        level = np.where(latest < 0, quality.initial[node], level[latest])
    return level, none
