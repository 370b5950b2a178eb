"""The forms in which a caller may give a network."""

import os
import reprlib
from pathlib import Path

from gpuhydro.errors import InputError
from gpuhydro.files.epanet import wntr_model
from gpuhydro.files.text import Source, read_source


def network_source(given: object) -> Source:
    """The EPANET file of a path, a WNTR model, or an object whose `source` is one, such as a `Network`."""
    if isinstance(given, str | os.PathLike):
        return read_source(Path(given))
    if wntr_model.is_model(given):
        return wntr_model.as_source(given)
    source = getattr(given, "source", given)
    if isinstance(source, Source):
        return source
    raise InputError(
        f"{reprlib.repr(given)} is not a network. Give the path of an EPANET file, a gpuhydro.Network or a WNTR model."
    )
