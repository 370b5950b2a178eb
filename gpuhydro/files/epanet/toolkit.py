"""One project of EPANET's toolkit, through epanet-plus."""

import ctypes
import locale
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import InputError
from gpuhydro.files.epanet.inp import Names
from gpuhydro.model.network import Floats

FIRST_ERROR = 100
"""Lower codes are warnings."""
UNBALANCED = 1
"""The warning that the trials ran out before the flows settled."""
UNSTABLE = 2
"""The warning that the trials ran out while some link's status was still changing."""

# Values of EN_PUMP_STATE, which any link has. From the last on, a valve has a setting.
STATE_CLOSED = 2
STATE_ACTIVE = 4
STARTS_ACTIVE = 2
"""The value of EN_INITSTATUS for a valve that has a setting."""


class EngineError(RuntimeError):
    """A toolkit call failed."""

    def __init__(self, code: int) -> None:
        super().__init__(epanet.EN_geterror(code)[1])


class Project:
    """Values are in the file's units, and indices count from 1."""

    def __init__(self, names: Names) -> None:
        numeric = locale.setlocale(locale.LC_NUMERIC)
        self.handle: int = epanet.EN_createproject()[1]
        locale.setlocale(locale.LC_NUMERIC, numeric)  # creating a project changes it for the whole process
        self.close = weakref.finalize(self, _delete, self.handle)
        self.names = names
        self.warning = 0
        """The gravest code with which the last solution of the hydraulics ended."""

    def __call__(self, function: str, *arguments: Any) -> Any:
        """Call `EN_<function>` and return its outputs: one value, or a list of several.

        Call none that returns text from the file: epanet-plus crashes if that is not UTF-8. Ids are in `names`.
        """
        code, *values = getattr(epanet, f"EN_{function}")(self.handle, *arguments)
        if function == "runH":
            self.warning = self._gravest(code)
        if code >= FIRST_ERROR:
            raise EngineError(code)
        return values[0] if len(values) == 1 else values

    def indices(self, count: int) -> range:
        """Of every element of one kind, which is given as a constant such as `EN_NODECOUNT`."""
        return range(1, self("getcount", count) + 1)

    def read(self, raw: bytes, report: str = os.devnull) -> None:
        """Have EPANET read these very bytes, as it reads any file."""
        with scratch_folder() as folder:
            path = folder / "network.inp"
            path.write_bytes(raw)
            self("open", str(path), report, "")

    def run(self) -> int:
        """Solve the hydraulics now, and return the code of any warning or error. Other threads can run meanwhile."""
        if library := _library():
            code = library.EN_runH(ctypes.c_void_p(self.handle), ctypes.byref(ctypes.c_long()))
        else:
            code = epanet.EN_runH(self.handle)[0]
        self.warning = self._gravest(code)
        return self.warning

    def _gravest(self, code: int) -> int:
        """EPANET lets a warning about a pressure, pump or valve hide that the run is unstable."""
        if not UNSTABLE < code < FIRST_ERROR or not (library := _library()):
            return code
        iterations = ctypes.c_double()  # epanet-plus 0.3.1 has no working form of this call
        library.EN_getstatistic(ctypes.c_void_p(self.handle), EN.EN_ITERATIONS, ctypes.byref(iterations))
        return UNSTABLE if iterations.value > self("getoption", EN.EN_TRIALS) else code

    # The getters that return lists are used because those that return arrays leak them in epanet-plus 0.3.1.
    def nodes(self, quantity: int) -> Floats:
        """One quantity at every node."""
        return np.array(self("getnodevalues", quantity))

    def links(self, quantity: int) -> Floats:
        """One quantity in every link."""
        return np.array(self("getlinkvalues", quantity))


def converged(code: int) -> bool:
    """Whether the flows settled, in a solve that ended with this code."""
    return code not in (UNBALANCED, UNSTABLE) and code < FIRST_ERROR


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that EPANET can open files in."""
    try:
        with tempfile.TemporaryDirectory(prefix="gpuhydro-", dir=_scratch_root(), ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    except OSError as error:
        fault = f"EPANET needs a temporary file, and none can be written ({error.strerror})"
        raise InputError(f"{fault}. Make room, or set TMPDIR to another folder.") from None


def _scratch_root() -> str:
    """On Windows, epanet-plus passes a path as UTF-8 to a call that expects the code page, so only ASCII arrives."""
    usual = tempfile.gettempdir()
    if sys.platform != "win32" or usual.isascii():
        return usual
    short = ctypes.create_unicode_buffer(len(usual) + 260)
    ctypes.windll.kernel32.GetShortPathNameW(usual, short, len(short))
    return short.value if short.value and short.value.isascii() else os.environ.get("PUBLIC", usual)


def _delete(handle: int) -> None:
    epanet.EN_closeH(handle)
    epanet.EN_close(handle)
    epanet.EN_deleteproject(handle)


@cache
def _library() -> ctypes.CDLL | None:
    """The toolkit through ctypes, where the build exports it. Such calls let go of the interpreter's lock."""
    try:
        library = ctypes.CDLL(epanet.__file__)
    except OSError:
        return None
    return library if hasattr(library, "EN_runH") else None
