"""EPANET on a file, through its toolkit alone: nothing here comes from gpuhydro."""

import ctypes
import re
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN

_LIBRARY = ctypes.CDLL(epanet.__file__)


class Run(NamedTuple):
    """The first three are by second. `kwh` is by link, and None where the run did not converge to its end."""

    head: dict
    flow: dict
    shut: dict
    kwh: np.ndarray | None


class Reference:
    """Heads and velocities are in SI, and flows in the file's unit."""

    def __init__(self, handle):
        self.handle = handle
        self.nodes = [self._id("node", at + 1) for at in range(self.call("getcount", EN.EN_NODECOUNT))]
        self.links = [self._id("link", at + 1) for at in range(self.call("getcount", EN.EN_LINKCOUNT))]
        self.length, self.bore = (1, 1e-3) if self.call("getflowunits") >= EN.EN_LPS else (0.3048, 0.0254)
        self.elevation = np.array(self.call("getnodevalues", EN.EN_ELEVATION)) * self.length
        self.junction = np.array([self.call("getnodetype", at + 1) == 0 for at in range(len(self.nodes))])

    def _id(self, element, index):
        """Bytes that are not UTF-8, on which epanet-plus would crash, are kept as surrogates."""
        name = ctypes.create_string_buffer(64)
        getattr(_LIBRARY, f"EN_get{element}id")(ctypes.c_void_p(self.handle), index, name)
        return name.value.decode(errors="surrogateescape")

    def call(self, name, *arguments):
        code, *values = getattr(epanet, f"EN_{name}")(self.handle, *arguments)
        assert code < 100, f"EPANET error {code} in {name}"
        return values[0] if values else code

    def resize(self, pipes, diameters_m):
        for pipe, diameter in zip(pipes, diameters_m, strict=True):
            at = self.call("getlinkindex", pipe)
            if self.call("getlinktype", at) == EN.EN_PIPE:
                self.call("setlinkvalue", at, EN.EN_INITSTATUS, float(diameter > 0))
            if diameter > 0:
                self.call("setlinkvalue", at, EN.EN_DIAMETER, float(diameter) / self.bore)

    def solve(self):
        self.call("setoption", EN.EN_TRIALS, 300)
        self.call("setoption", EN.EN_UNBALANCED, -1)
        for accuracy in (1e-8, 1e-6, 1e-5):  # rounding keeps idle loops from the finest
            self.call("setoption", EN.EN_ACCURACY, accuracy)
            self.call("initH", EN.EN_INITFLOW)
            if epanet.EN_runH(self.handle)[0] in (
                0,
                3,
                4,
                5,
                6,
            ):  # warnings of isolated nodes, pumps, valves and pressures
                break
        else:
            raise AssertionError("EPANET did not converge")
        self.head = np.array(self.call("getnodevalues", EN.EN_HEAD)) * self.length
        self.pressure = self.head - self.elevation
        self.flow = np.array(self.call("getlinkvalues", EN.EN_FLOW))
        self.velocity = np.array(self.call("getlinkvalues", EN.EN_VELOCITY)) * self.length
        return self

    def heads_through_time(self):
        """By second, from EPANET's own run of the file's duration."""
        self.call("setoption", EN.EN_ACCURACY, 1e-7)
        self.call("initH", EN.EN_INITFLOW)
        heads = {}
        while True:
            time = self.call("runH")
            heads[time] = np.array(self.call("getnodevalues", EN.EN_HEAD)) * self.length
            if not self.call("nextH"):
                return heads

    def run(self, hours, accuracy):
        """EPANET's own run, up to the first step that does not converge."""
        for option, value in ((EN.EN_ACCURACY, accuracy), (EN.EN_TRIALS, 300), (EN.EN_UNBALANCED, -1)):
            self.call("setoption", option, value)
        self.call("settimeparam", EN.EN_DURATION, round(hours * 3600))
        self.call("initH", EN.EN_INITFLOW)
        run = Run({}, {}, {}, np.zeros(len(self.links)))
        trials = ctypes.c_double()
        while True:
            code, time = epanet.EN_runH(self.handle)
            _LIBRARY.EN_getstatistic(ctypes.c_void_p(self.handle), EN.EN_ITERATIONS, ctypes.byref(trials))
            if code in (1, 2) or code >= 100 or trials.value > 300:
                return run._replace(kwh=None)
            run.head[time] = np.array(self.call("getnodevalues", EN.EN_HEAD)) * self.length
            run.flow[time] = np.array(self.call("getlinkvalues", EN.EN_FLOW))
            run.shut[time] = np.array(self.call("getlinkvalues", EN.EN_STATUS)) == EN.EN_CLOSED
            kilowatts = np.array(self.call("getlinkvalues", EN.EN_ENERGY))
            if not (step := self.call("nextH")):
                return run
            run.kwh[:] += kilowatts * step / 3600


def _true_power(raw):
    """EPANET 2.3.5 and 2.3.6 turn kilowatts into horsepower twice. `test_equipment` checks this against physics."""
    if epanet.EN_getversion()[1] not in (20305, 20306) or not re.search(rb"(?im)^\s*units\s+(LP|ML|CM|SI)", raw):
        return raw
    return re.sub(rb"(?<=POWER )[\d.]+", lambda power: b"%.12g" % (0.7457 * float(power[0])), raw)


@contextmanager
def epanet_on(path):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "network.inp")
        copy.write_bytes(_true_power(Path(path).read_bytes().replace(b"\0", b"")))
        handle = epanet.EN_createproject()[1]
        try:
            assert epanet.EN_open(handle, str(copy), str(Path(folder, "report")), "")[0] == 0
            reference = Reference(handle)
            reference.call("setreport", "MESSAGES NO")
            reference.call("openH")
            yield reference
        finally:
            epanet.EN_closeH(handle)
            epanet.EN_deleteproject(handle)


def head_error(head, reference):
    """Each node's error as a multiple of what is allowed: 0.01 m, or 0.01% of the head lost."""
    lost = np.abs(reference.head[~reference.junction].max() - reference.head)
    return np.abs(head - reference.head) / np.maximum(0.01, 1e-4 * lost)
