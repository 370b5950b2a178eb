"""The baseline: EPANET, called once for each design.

It gets every advantage that we know: the project stays open in memory, diameters and results move in one call each,
flows start warm, messages are off, the accuracy is its default 0.001, and costs and limits are not computed.
"""

import ctypes
from collections.abc import Callable

import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN


def through_module(handle: int, diameters: np.ndarray, velocities: bool) -> Callable[[], np.ndarray]:
    rows = diameters.tolist()

    def run() -> np.ndarray:
        for row in rows:
            epanet.EN_setlinkvalues(handle, EN.EN_DIAMETER, row)
            epanet.EN_initH(handle, 0)
            epanet.EN_runH(handle)
            heads = epanet.EN_getnodevalues_NPY(handle, EN.EN_HEAD)[1]
            if velocities:
                epanet.EN_getlinkvalues_NPY(handle, EN.EN_VELOCITY)
        return np.array(heads)

    return run


def through_ctypes(handle: int, diameters: np.ndarray, velocities: bool, nodes: int) -> Callable[[], np.ndarray]:
    library = ctypes.PyDLL(epanet.__file__)
    project, spare = ctypes.c_void_p(handle), ctypes.byref(ctypes.c_long())
    heads, speeds = (ctypes.c_double * nodes)(), (ctypes.c_double * diameters.shape[1])()
    rows = [np.ctypeslib.as_ctypes(row) for row in diameters]
    resize, start, solve = library.EN_setlinkvalues, library.EN_initH, library.EN_runH
    at_nodes, in_links = library.EN_getnodevalues, library.EN_getlinkvalues

    def run() -> np.ndarray:
        for row in rows:
            resize(project, EN.EN_DIAMETER, row, spare)
            start(project, 0)
            solve(project, spare)
            at_nodes(project, EN.EN_HEAD, heads)
            if velocities:
                in_links(project, EN.EN_VELOCITY, speeds)
        return np.array(heads)

    return run
