"""EPANET itself, through epanet-plus: the reader of its files, and the reference for every result."""

import locale
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import InputError
from gpuhydro.files.inp import engine_lines
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats

_FIRST_ERROR = 100  # lower codes are warnings
_UNBALANCED = 1
_FIXES = {
    202: "Give a number in the allowed range, with a decimal point.",
    203: "Define the node, or correct its id.",
    204: "Define the link, or correct its id.",
    215: "Give each node, and each link, an id of its own.",
    223: "An EPANET file needs a [JUNCTIONS] section with at least one junction.",
    224: "Add a reservoir or a tank.",
    234: "It is cut off from every source: connect it or remove it.",
}


class EngineError(RuntimeError):
    """A toolkit call failed."""

    def __init__(self, code: int) -> None:
        super().__init__(epanet.EN_geterror(code)[1])
        self.code = code


class Engine:
    """An open project with its hydraulic solver ready. Values are in the file's units; indices count from 1."""

    def __init__(self, handle: int) -> None:
        self.handle = handle

    def __call__(self, function: str, *arguments: Any) -> Any:
        """Call `EN_<function>` and return its outputs: one value, or a list of several."""
        code, *values = getattr(epanet, f"EN_{function}")(self.handle, *arguments)
        if code >= _FIRST_ERROR:
            raise EngineError(code)
        return values[0] if len(values) == 1 else values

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
        code = epanet.EN_runH(self.handle)[0]
        return bool(code != _UNBALANCED and code < _FIRST_ERROR)

    def converge(self) -> bool:
        """Solve time zero as tightly as EPANET can. Rounding keeps some networks from its finest accuracy."""
        return any(self.snapshot(accuracy, trials=200) for accuracy in (1e-8, 1e-6, 1e-4))


@contextmanager
def open_engine(file: TextFile) -> Iterator[Engine]:
    """Load a file into EPANET, turning its complaints into an `InputError`."""
    lines = engine_lines(file)
    with tempfile.TemporaryDirectory(prefix="gpuhydro-") as folder:
        report = Path(folder, "report.txt")
        numeric = locale.setlocale(locale.LC_NUMERIC)
        engine = Engine(epanet.EN_createproject()[1])
        locale.setlocale(locale.LC_NUMERIC, numeric)  # creating a project changes it for the whole process
        try:
            try:
                engine("openfrombuffer", "".join(f"{text}\n" for _, text in lines), "", str(report), "")
                engine("openH")
            except EngineError as error:
                engine("close")  # flushes the report
                raise _complaint(file, lines, report.read_text("utf-8", "replace"), error) from None
            engine("setreport", "MESSAGES NO")
            yield engine
        finally:
            epanet.EN_closeH(engine.handle)
            epanet.EN_deleteproject(engine.handle)


def _complaint(file: TextFile, lines: list[tuple[int, str]], report: str, error: EngineError) -> InputError:
    """The first error in EPANET's report, which echoes the offending line after it."""
    found = re.search(r"Error (\d+): (.*)\n(.*)", report + f"\n{error}\n")
    assert found is not None
    code, cause, echo = int(found[1]), " ".join(found[2].split()).rstrip(":. "), found[3].strip()
    numbers = [number for number, text in lines if text == echo]
    # Of two identical lines, the second is the duplicate.
    number = numbers[-1 if code == 215 else 0] if numbers else None
    return file.error(f"{cause} (EPANET error {code}). {_FIXES.get(code, 'Correct it and try again.')}", number)
