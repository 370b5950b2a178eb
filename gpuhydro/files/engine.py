"""EPANET itself, through epanet-plus: the reader of its files, and the reference for every result."""

import ctypes
import locale
import os
import re
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import InputError
from gpuhydro.files.inp import engine_lines
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import TIME_ZERO, Floats, Load
from gpuhydro.model.units import FOOT

KILOWATTS_PER_HP = 0.7457
WORK_PER_HP = 8.814 * FOOT**4
"""Flow times head gained, in m4/s."""

_FIRST_ERROR = 100  # lower codes are warnings
_UNBALANCED = 1
_FLAT = "~flat"
_FIXES = {
    202: "Give a number in the allowed range, with a decimal point.",
    203: "Define the node, or correct its id.",
    204: "Define the link, or correct its id.",
    205: "Define the pattern, or correct its id.",
    206: "Define the curve, or correct its id.",
    215: "Give each node, and each link, an id of its own.",
    223: "An EPANET file needs a [JUNCTIONS] section with at least one junction.",
    224: "Add a reservoir or a tank.",
    226: "Give it HEAD and a curve, or POWER and a number.",
    227: "Its head must fall as its flow rises.",
    234: "It is cut off from every source: connect it or remove it.",
}


class EngineError(RuntimeError):
    """A toolkit call failed."""

    def __init__(self, code: int) -> None:
        super().__init__(epanet.EN_geterror(code)[1])
        self.code = code


class Engine:
    """A project, ready to solve once it is read. Values are in the file's units, and indices count from 1."""

    def __init__(self) -> None:
        numeric = locale.setlocale(locale.LC_NUMERIC)
        self.handle: int = epanet.EN_createproject()[1]
        locale.setlocale(locale.LC_NUMERIC, numeric)  # creating a project changes it for the whole process
        self.close = weakref.finalize(self, _delete, self.handle)

    def __call__(self, function: str, *arguments: Any) -> Any:
        """Call `EN_<function>` and return its outputs: one value, or a list of several."""
        code, *values = getattr(epanet, f"EN_{function}")(self.handle, *arguments)
        if code >= _FIRST_ERROR:
            raise EngineError(code)
        return values[0] if len(values) == 1 else values

    def read(self, text: str, report: str, load: Load) -> None:
        self("openfrombuffer", text, "", report, "")
        self("setreport", "MESSAGES NO")
        self("settimeparam", EN.EN_PATTERNSTART, self("gettimeparam", EN.EN_PATTERNSTART) + load.seconds)
        multiplier = max(self("getoption", EN.EN_DEMANDMULT) * load.multiplier, 1e-12)
        self("setoption", EN.EN_DEMANDMULT, multiplier)
        if load.extra:
            self("addpattern", _FLAT)
        for node, demand in load.extra:
            self("adddemand", node + 1, demand / multiplier, _FLAT, "")
        self("openH")

    # The getters that return lists are used because those that return arrays leak them in epanet-plus 0.3.1.
    def nodes(self, quantity: int) -> Floats:
        """One quantity at every node."""
        return np.array(self("getnodevalues", quantity))

    def links(self, quantity: int) -> Floats:
        """One quantity in every link."""
        return np.array(self("getlinkvalues", quantity))

    def snapshot(self, accuracy: float, trials: int) -> bool:
        """Solve time zero from fresh flows, and say whether that converged."""
        for option, value in (
            (EN.EN_ACCURACY, accuracy),
            (EN.EN_TRIALS, trials),
            (EN.EN_UNBALANCED, -1),
            (EN.EN_HEADERROR, 0),
            (EN.EN_FLOWCHANGE, 0),
        ):
            self("setoption", option, value)
        self("initH", EN.EN_INITFLOW)
        code = _runner()(self.handle)
        return bool(code != _UNBALANCED and code < _FIRST_ERROR)

    def converge(self) -> bool:
        """Solve time zero as tightly as EPANET can. Rounding keeps some networks from its finest accuracy."""
        return any(self.snapshot(accuracy, trials=200) for accuracy in (1e-8, 1e-6, 1e-4))


def _delete(handle: int) -> None:
    epanet.EN_closeH(handle)
    epanet.EN_close(handle)
    epanet.EN_deleteproject(handle)


@cache
def _runner() -> Callable[[int], int]:
    """`EN_runH`. Through ctypes, where the build exports it, other threads can run meanwhile."""
    try:
        run = ctypes.CDLL(epanet.__file__).EN_runH
    except (OSError, AttributeError):
        return lambda handle: int(epanet.EN_runH(handle)[0])
    return lambda handle: int(run(ctypes.c_void_p(handle), ctypes.byref(ctypes.c_long())))


@contextmanager
def open_engine(file: TextFile, load: Load = TIME_ZERO) -> Iterator[Engine]:
    """Load a file into EPANET for a while."""
    engine = new_engine(file, load)
    try:
        yield engine
    finally:
        engine.close()


def new_engine(file: TextFile, load: Load = TIME_ZERO) -> Engine:
    """Load a file into EPANET, turning its complaints into an `InputError`."""
    lines = engine_lines(file, metric_power_error())
    text, engine = "".join(f"{line}\n" for _, line in lines), Engine()
    try:
        engine.read(text, os.devnull, load)
    except EngineError as error:
        engine.close()
        # Only the report says where the fault is.
        with tempfile.TemporaryDirectory(prefix="gpuhydro-") as folder:
            report, again = Path(folder, "report.txt"), Engine()
            report.touch()
            with suppress(EngineError):
                again.read(text, str(report), load)
            again.close()
            raise _complaint(file, lines, report.read_text("utf-8", "replace"), error) from None
    return engine


@cache
def metric_power_error() -> float:
    """The multiple of the right head that this EPANET gives a pump whose power is in kilowatts.

    It is 1.341 in 2.3.5 and 2.3.6, which convert the power to horsepower twice.
    """
    engine = Engine()
    network = "[JUNCTIONS]\nJ 0 28.317\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER 1\n[OPTIONS]\nUNITS LPS\n"
    engine.read(network, os.devnull, TIME_ZERO)
    engine.converge()
    ratio = engine.nodes(EN.EN_HEAD)[0] * FOOT**3 * KILOWATTS_PER_HP / WORK_PER_HP
    return 1 / KILOWATTS_PER_HP if ratio > 1.2 else 1.0


def _complaint(file: TextFile, lines: list[tuple[int, str]], report: str, error: EngineError) -> InputError:
    """The first error in EPANET's report, which echoes the offending line after it."""
    found = re.search(r"Error (\d+): (.*)\n(.*)", report + f"\n{error}\n")
    assert found is not None
    code, cause, echo = int(found[1]), " ".join(found[2].split()).rstrip(":. "), found[3].strip()
    numbers = [number for number, text in lines if text == echo]
    # Of two identical lines, the second is the duplicate.
    number = numbers[-1 if code == 215 else 0] if numbers else None
    return file.error(f"{cause} (EPANET error {code}). {_FIXES.get(code, 'Correct it and try again.')}", number)
