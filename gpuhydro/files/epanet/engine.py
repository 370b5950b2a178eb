"""EPANET itself: the reader of its files, and the reference for every result."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache, cached_property

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import listing
from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.complaints import Complaint, first_complaint
from gpuhydro.files.epanet.mending import MAX_LINE_BYTES, MAX_WORD_BYTES, mended, unterminated_ids
from gpuhydro.files.epanet.toolkit import EngineError as EngineError
from gpuhydro.files.epanet.toolkit import Project, converged, scratch_folder
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import TIME_ZERO, Bools, Ints, Load, unreached
from gpuhydro.model.units import FOOT, KILOWATTS_PER_HP, WORK_PER_HP

STARVED = -100.0
"""Metres of pressure. EPANET draws a demand at any, and one this low says only that the water is not there."""

_ERRORS_IN_FILE = 200
_FLAT = "~flat"
_LEAST_MULTIPLIER = 1e-12  # extra demands are divided by it, since EPANET multiplies every demand
_ACCURACIES = (1e-8, 1e-6, 1e-4)
_TRIALS = 200
_NEVER_REACHED = 1e-300
_FAULTY_HEAD_RATIO = 1.2  # between the 1 of a sound EPANET and the 1.341 of one that gets kilowatts wrong


class Engine(Project):
    """A network that is ready to solve, under one load at a time."""

    def __init__(self, names: inp.Names) -> None:
        super().__init__(names)
        self.mended: str | None = None
        """Why EPANET was given a mended copy, where it was asked to read the file as written."""
        self.load = TIME_ZERO
        self._extra_demands: dict[int, int] = {}

    def start(self, raw: bytes, report: str = os.devnull) -> None:
        """Read a file's bytes, and correct any kilowatts."""
        self.read(raw, report)
        self("setreport", "MESSAGES NO")
        self("setreport", "STATUS NO")
        self._own_multiplier = self("getoption", EN.EN_DEMANDMULT)
        for pump in self.kilowatt_pumps:
            power = self("getlinkvalue", pump + 1, EN.EN_PUMP_POWER)
            self("setlinkvalue", pump + 1, EN.EN_PUMP_POWER, power / metric_power_error())
        self("openH")

    @cached_property
    def kilowatt_pumps(self) -> list[int]:
        """The pumps whose constant power is in kilowatts."""
        metric = self("getflowunits") >= EN.EN_LPS
        return np.flatnonzero(metric & (self.links(EN.EN_PUMP_POWER) > 0)).tolist()

    @cached_property
    def link_types(self) -> Ints:
        return np.array([self("getlinktype", at + 1) for at in range(len(self.names.links))], np.int32)

    @cached_property
    def node_types(self) -> Ints:
        return np.array([self("getnodetype", at + 1) for at in range(len(self.names.nodes))], np.int32)

    @cached_property
    def sources(self) -> Bools:
        return np.asarray(self.node_types != EN.EN_JUNCTION)

    @cached_property
    def ends(self) -> Ints:
        """(2, links) start and end nodes."""
        return np.array([self("getlinknodes", at + 1) for at in range(len(self.names.links))], np.int32).T - 1

    def set_load(self, load: Load) -> None:
        """Choose what `snapshot` solves. Nothing of an earlier load remains."""
        multiplier = max(self._own_multiplier * load.multiplier, _LEAST_MULTIPLIER)
        self("setoption", EN.EN_DEMANDMULT, multiplier)
        for node, _ in self.load.extra:
            self("setbasedemand", node + 1, self._extra_demands[node], 0.0)
        totals = dict.fromkeys((node for node, _ in load.extra), 0.0)
        for node, demand in load.extra:
            totals[node] += demand
        for node, demand in totals.items():
            self("setbasedemand", node + 1, self._extra_demand(node), demand / multiplier)
        self.load = load

    def _extra_demand(self, node: int) -> int:
        """The index of a demand at this node that follows no pattern."""
        if not self._extra_demands:
            self("addpattern", _FLAT)
        if node not in self._extra_demands:
            self("adddemand", node + 1, 0.0, _FLAT, "")
            self._extra_demands[node] = self("getnumdemands", node + 1)
        return self._extra_demands[node]

    def solve_load(self) -> bool:
        """Solve the load from fresh flows, with the options as they stand, and say whether that converged."""
        self("initH", EN.EN_INITFLOW)
        self("settimeparam", EN.EN_HTIME, self.load.seconds)
        for link, closed, setting in self.load.states:
            if closed or setting is None:
                self("setlinkvalue", link + 1, EN.EN_STATUS, float(not closed))
            else:
                self("setlinkvalue", link + 1, EN.EN_SETTING, setting)
        return converged(self.run())

    def snapshot(self, accuracy: float, trials: int) -> bool:
        """`solve_load`, to this accuracy and no other criterion."""
        for option, value in (
            (EN.EN_ACCURACY, accuracy),
            (EN.EN_TRIALS, trials),
            (EN.EN_UNBALANCED, -1),
            (EN.EN_HEADERROR, 0),
            (EN.EN_FLOWCHANGE, 0),
        ):
            self("setoption", option, value)
        return self.solve_load()

    def apply_load(self) -> None:
        """Set the load's demands, heads and statuses, by one trial in which the solver changes no status itself."""
        self("setoption", EN.EN_CHECKFREQ, _TRIALS)
        self("setoption", EN.EN_DAMPLIMIT, _NEVER_REACHED)  # valves are checked only once the error is below it
        self.snapshot(_ACCURACIES[0], trials=1)

    def converge(self) -> bool:
        """Solve the load as tightly as EPANET can. Rounding keeps some networks from its finest accuracy."""
        return any(self.snapshot(accuracy, _TRIALS) for accuracy in _ACCURACIES)

    def shut(self) -> Bools:
        """The links that pass no water in the last solution. A pump at no speed counts as open in EPANET."""
        stopped = (self.link_types == EN.EN_PUMP) & (self.links(EN.EN_SETTING) == 0)
        return stopped | (self.links(EN.EN_STATUS) == EN.EN_CLOSED)

    def isolated(self, shut: Bools) -> Bools:
        """The nodes that no path joins to a reservoir or tank, once these links are out."""
        start, end = self.ends[:, ~shut]
        return unreached(self.sources, np.concatenate([start, end]), np.concatenate([end, start]))

    def cut_off(self) -> Bools:
        """The junctions whose demand is cut off in the last solution.

        EPANET draws such a demand through the closed links, and its warning code does not tell of it.
        """
        return self.isolated(self.shut()) & (self.nodes(EN.EN_FULLDEMAND) != 0)


def kilowatt_caution(engine: Engine) -> list[str]:
    """A sentence, if the network has a pump that EPANET would get wrong."""
    if not engine.kilowatt_pumps:
        return []
    pumps = listing([engine.names.links[at] for at in engine.kilowatt_pumps])
    return [
        f"Pump {pumps} has a constant power in kW. EPANET 2.3.0 to 2.3.6 give such a pump 1.341 times too much head, "
        "so they show other pressures and flows than these results, which are corrected."
    ]


def mended_caution(reason: str | None) -> list[str]:
    """A sentence, for the `Engine.mended` of an engine that checked a design."""
    if reason is None:
        return []
    return [f"EPANET cannot read the written network file as it stands ({reason}), so it checked a mended copy."]


@contextmanager
def open_engine(file: TextFile, load: Load = TIME_ZERO) -> Iterator[Engine]:
    """EPANET on our reading of a file, for a while."""
    with closing(new_engine(file)) as engine:
        engine.set_load(load)
        yield engine


@contextmanager
def open_as_written(file: TextFile) -> Iterator[Engine]:
    """EPANET on a file's own bytes, so that it shares no misreading with us; or else on the mended copy."""
    engine = None
    reason = _unsafe_as_written(file)
    if reason is None:
        names = inp.names(inp.data_lines(file))
        engine = _started(file.raw, names)
        if engine is None:
            complaint = _complaint(file.raw, names, file.encoding)
            reason = f"error {complaint.code}, {complaint.cause}"
    if engine is None:
        engine = new_engine(file)
        engine.mended = reason
    with closing(engine):
        counts = (engine("getcount", EN.EN_NODECOUNT), engine("getcount", EN.EN_LINKCOUNT))
        if counts != (len(engine.names.nodes), len(engine.names.links)):
            fault = f"EPANET finds {counts[0]} nodes and {counts[1]} links in it, which is not what its lines show"
            raise file.error(f"{fault}. Look for stray characters, or save it again from EPANET.")
        yield engine


def new_engine(file: TextFile) -> Engine:
    """EPANET on our reading of a file. Its complaints become an `InputError`."""
    for ids_first in (False, True):
        copy = mended(file, ids_first)
        if engine := _started(copy.raw, copy.names):
            return engine
    complaint = _complaint(copy.raw, copy.names, file.encoding)
    raise file.error(complaint.message, complaint.line(copy.lines))


def _started(raw: bytes, names: inp.Names) -> Engine | None:
    engine = Engine(names)
    try:
        engine.start(raw)
    except EngineError:
        engine.close()
        return None
    return engine


def _complaint(raw: bytes, names: inp.Names, encoding: str) -> Complaint:
    """Why EPANET refuses these bytes. Only its report says where the fault is."""
    failure = str(EngineError(_ERRORS_IN_FILE))
    with scratch_folder() as folder:
        report = folder / "report.txt"
        report.touch()
        with closing(Engine(names)) as engine:
            try:
                engine.start(raw, str(report))
            except EngineError as error:
                failure = str(error)
        return first_complaint(report.read_bytes(), failure, encoding)


def _unsafe_as_written(file: TextFile) -> str | None:
    """Why EPANET would open another file, or read lines that are not there and perhaps crash on them."""
    lines = inp.data_lines(file)
    if "\r" in file.text.replace("\r\r\n", "").replace("\r\n", "").rstrip("\r\n"):
        return "a carriage return alone ends some of its lines"
    if ids := unterminated_ids(file):
        return f"the id {ids[0]} is a byte too long for a pattern or curve"
    for number, text in enumerate(file.lines[: lines[-1].number if lines else 0], 1):
        if len(text.encode(file.encoding)) > MAX_LINE_BYTES:
            return f"line {number} is too long"
    for line in lines:
        if inp.takes_saved_hydraulics(line):
            return f"line {line.number} would take the hydraulics from another file"
        checked = line.heading or line.section in ("[REPORT]", "[TAGS]")
        if checked and any(len(word.encode(file.encoding)) > MAX_WORD_BYTES for word in line.words):
            return f"a word in line {line.number} is too long"
    return None


@cache
def metric_power_error() -> float:
    """The multiple of the right head that this EPANET gives a pump whose power is in kilowatts.

    It is 1.341 from 2.3.0 to 2.3.6, which convert the power to horsepower twice.
    """
    network = b"[JUNCTIONS]\nJ 0 28.317\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER 1\n[OPTIONS]\nUNITS LPS\n"
    with closing(Engine(inp.names([]))) as engine:
        engine.read(network)
        engine("openH")
        engine.converge()
        ratio = engine.nodes(EN.EN_HEAD)[0] * FOOT**3 * KILOWATTS_PER_HP / WORK_PER_HP
    return 1 / KILOWATTS_PER_HP if ratio > _FAULTY_HEAD_RATIO else 1.0
