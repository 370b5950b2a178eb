"""What qualifies every verdict on a chlorine problem."""

import re
from collections.abc import Iterator

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.phrases import counted, in_hours
from gpuhydro.errors import listing
from gpuhydro.files.epanet import inp, omissions
from gpuhydro.files.epanet.engine import Engine, open_engine
from gpuhydro.files.epanet.network import engine_cautions
from gpuhydro.files.epanet.quality import read_reactions
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools
from gpuhydro.model.quality import SourceType
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.chlorine import chemical, timing
from gpuhydro.problems.chlorine.model import Dosing

PLACEHOLDER_DECAY = 0.5
_MARKED_DECAY = re.compile(r"^\s*bulk_decay_per_day\b.*#.*PLACEHOLDER", re.MULTILINE)
_QUALITY_KINDS = {EN.EN_NONE: "None", EN.EN_AGE: "Age", EN.EN_TRACE: "Trace"}


def placeholders(dosing: Dosing, problem_file: TextFile) -> list[str]:
    """The rate is a common one, so it counts as made up only while it also has the comment that `init` gave it."""
    if dosing.overrides.bulk != PLACEHOLDER_DECAY or not _MARKED_DECAY.search(problem_file.text):
        return []
    return [
        f"The decay of {PLACEHOLDER_DECAY:g} a day is a placeholder from init, so the doses are not real ones. "
        "Put in your own bulk_decay_per_day, or remove its comment if the rate is right."
    ]


def left_out(dosing: Dosing) -> list[str]:
    file = dosing.given_file
    with open_engine(file) as engine:
        return [
            *_consumers(dosing),
            *_other_days(dosing, engine),
            *_other_quality(file, engine),
            *_replaced_chlorine(dosing),
            *_replaced_rates(dosing, engine),
            *omissions.unused(file),
        ]


def notes(dosing: Dosing) -> list[str]:
    file = dosing.given_file
    with open_engine(file) as engine:
        return [
            *_hydraulics(dosing),
            *_kinetics(dosing, engine),
            *_clock(dosing, engine),
            *engine_cautions(engine),
            *omissions.read_differently(file),
        ]


def _nodes(dosing: Dosing, where: Bools) -> str:
    return listing([dosing.quality.nodes[at] for at in np.flatnonzero(where)])


def _consumers(dosing: Dosing) -> Iterator[str]:
    quality = dosing.quality
    unwatched = quality.consumer.copy()
    unwatched[dosing.watched] = False
    if unwatched.any():
        drawn = np.diff(quality.times) @ quality.demand[:-1].clip(0)
        share = 100 * drawn[unwatched].sum() / (drawn.sum() or 1)
        yield (
            f"The limits leave out {counted(int(unwatched.sum()), 'consumer')} ({_nodes(dosing, unwatched)}), with "
            f"{share:.3g}% of the demand. Remove the key 'nodes' under [limits] to cover them all."
        )


def _other_days(dosing: Dosing, engine: Engine) -> Iterator[str]:
    """What happens on some days only, and so may not be what the last day shows."""
    own = engine("gettimeparam", EN.EN_DURATION)
    run = int(dosing.quality.times[-1])
    lengths = f"The run lasts {run / HOUR:g} hours, and the network file's own {own / HOUR:g}"
    timers = [] if dosing.overrides.daily_timers else timing.timers(dosing.given_file, engine)
    last = max((timer.seconds for timer in timers), default=0)
    links = listing(list(dict.fromkeys(timer.link for timer in timers if timer.seconds)))
    if last and run > own:
        yield (
            f"{lengths}. The timed controls of link {links} do not repeat: the last acts at hour {last / HOUR:g}. "
            "If they are a daily timetable, add daily_timers = true to the problem file."
        )
    elif late := [timer.link for timer in timers if run < timer.seconds <= own]:
        yield f"{lengths}. The later timed controls of link {listing(list(dict.fromkeys(late)))} never act."
    if run != own and (rules := timing.rules_on_elapsed_time(dosing.given_file)):
        yield (
            f"{lengths}. Rule {listing(rules)} goes by the time since the start, and so does not repeat. "
            "If it is meant for every day, write it with CLOCKTIME."
        )
    if patterns := timing.patterns_not_daily(engine):
        cycles = listing([f"{name} ({seconds / HOUR:g} hours)" for name, seconds in patterns.items()])
        yield (
            f"The cycle of pattern {cycles} is not a day. The limits hold on the last day only, which leaves out "
            "the others. Check the design with a duration_h that ends on each of them."
        )


def _other_quality(file: TextFile, engine: Engine) -> Iterator[str]:
    kind = engine("getqualtype")[0]
    lines = inp.data_lines(file)
    stated = {
        "sources": bool(inp.under(lines, "[SOURCES]")),
        "initial quality": bool(engine.nodes(EN.EN_INITQUAL).any()),
    }
    if kind != EN.EN_CHEM and (dropped := [what for what, present in stated.items() if present]):
        yield (
            f"The network file's quality is {_QUALITY_KINDS[kind]}, so the run leaves out its {' and '.join(dropped)}. "
            "If those are chlorine, write Quality Chlorine mg/L under its [OPTIONS]."
        )


def _replaced_chlorine(dosing: Dosing) -> Iterator[str]:
    quality = dosing.quality
    where = ", where that site is chosen" if dosing.choose else ""
    if sources := [quality.nodes[node] for node in dosing.sites.tolist() if node in quality.sources]:
        yield f"A booster replaces the network file's own source at node {listing(sources)}{where}."
    adding = [one.node for one in dosing.boosters if one.type in (SourceType.MASS, SourceType.FLOW_PACED)]
    if chlorinated := [quality.nodes[at] for at in adding if quality.reservoir[at] and quality.initial[at]]:
        yield (
            f"As in EPANET, a booster replaces the initial quality of reservoir {listing(chlorinated)}{where}, and "
            "does not add to it. A setpoint booster would top it up."
        )


def _replaced_rates(dosing: Dosing, engine: Engine) -> Iterator[str]:
    own = read_reactions(engine)
    used = dosing.quality.reactions
    if _differs(np.append(own.bulk, own.tank), np.append(used.bulk, used.tank)):
        yield "The problem file's bulk_decay_per_day replaces the network file's own bulk rates, in pipes and tanks."
    if _differs(own.wall, used.wall) or (own.wall.any() and own.wall_order != used.wall_order):
        yield "The problem file's wall decay replaces the network file's own wall rates."


def _differs(own: np.ndarray, used: np.ndarray) -> bool:
    return bool(own.any()) and not np.allclose(own, used, rtol=1e-9, atol=0)


def _hydraulics(dosing: Dosing) -> Iterator[str]:
    supply = dosing.quality.supply
    unsound = "No schedule can be confirmed on such flows."

    def place(where: Bools) -> str:
        return f"node {_nodes(dosing, np.asarray(where.any(0)))} {in_hours(np.flatnonzero(where.any(1)).tolist())}"

    if supply.cut_off.any():
        yield (
            f"EPANET finds the demand cut off from every source at {place(supply.cut_off)}. {unsound} "
            "Look at the controls, and for tanks that run empty."
        )
    if supply.starved.any():
        yield (
            f"No real pressure can deliver the demand at {place(supply.starved)}. {unsound} "
            "Look at the valves and pumps that feed it."
        )
    if supply.unbalanced.any():
        hours = in_hours(np.flatnonzero(supply.unbalanced).tolist())
        yield f"EPANET's hydraulics are unbalanced {hours}. {unsound} Raise Trials under the network's [OPTIONS]."
    if supply.unstable.any():
        hours = in_hours(np.flatnonzero(supply.unstable).tolist())
        yield f"EPANET warns that the hydraulics may be unstable {hours}, as some link's status would not settle."
    if supply.no_pressure.any():
        yield f"There is no pressure to meet the demand at {place(supply.no_pressure)}, so the real flows may differ."


def _kinetics(dosing: Dosing, engine: Engine) -> Iterator[str]:
    rates = dosing.quality.reactions
    if not rates.decays:
        yield "Nothing decays in this network. Give bulk_decay_per_day in the problem file."
    if engine("getqualtype")[0] == EN.EN_CHEM and (name := chemical.other_name(dosing.given_file)):
        yield f"The network file's chemical is {name}. Its sources, initial quality and rates are taken as chlorine's."
    orders = {order for rate, order in ((rates.bulk, rates.bulk_order), (rates.tank, rates.tank_order)) if rate.any()}
    if dosing.overrides.bulk and (orders != {1} or rates.limit):
        limit = f", toward its limiting potential of {rates.limit:g} mg/L" if rates.limit else ""
        yield (
            f"bulk_decay_per_day acts at the network file's order of reaction, which is {rates.bulk_order:g} in pipes "
            f"and {rates.tank_order:g} in tanks{limit}."
        )


def _clock(dosing: Dosing, engine: Engine) -> Iterator[str]:
    if dosing.overrides.daily_timers and (timers := timing.timers(dosing.given_file, engine)):
        links = listing(list(dict.fromkeys(timer.link for timer in timers)))
        yield f"The timed controls of link {links} repeat every day, because of daily_timers in the problem file."
    if dosing.periods > 1 and (start := engine("gettimeparam", EN.EN_STARTTIME) % DAY):
        clock = f"{start // HOUR}:{start // 60 % 60:02}"
        yield f"Periods and hours count from the start of the run, which is at {clock} by the network file's clock."
