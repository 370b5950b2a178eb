"""A WNTR model as an EPANET file, with a comment for each part of the model that such a file cannot hold.

WNTR is optional, so it is imported only once a caller has handed over one of its models. It has no public view of a
control's condition, so that is read from the attributes that its own writer reads.
"""

import copy
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpuhydro.errors import InputError, listing
from gpuhydro.files.text import Source, TextFile

_NAME = "WNTR model"
_LOSS = "; Not kept from the WNTR model: "
# What EPANET's simple controls compare. WNTR writes the threshold of any other attribute as if it were this one's.
_COMPARED = {"Tank": ("level", "pressure"), "Junction": ("pressure",)}
_SETTABLE = ("status", "setting", "base_speed")
_PRESSURE_DRIVEN = ("PDA", "PDD")


def is_model(given: object) -> bool:
    wntr = sys.modules.get("wntr")
    return wntr is not None and isinstance(given, wntr.network.WaterNetworkModel)


def as_source(model: Any) -> Source:
    """The file that WNTR would give to EPANET, in the model's own units. The same model gives the same bytes."""
    model = copy.deepcopy(model)  # the writer names unnamed rules
    model.name = None  # or the file starts with the time of writing
    lost_controls = [name for name, control in model.controls() if not _is_writable(control)]
    comments = "".join(f"{_LOSS}{' '.join(loss.split())}\n" for loss in _losses(model, lost_controls))
    for name in lost_controls:
        model.remove_control(name)
    return Source(Path(_NAME), comments.encode() + _written(model), in_memory=True)


def losses(file: TextFile) -> list[str]:
    """A sentence for each thing that was lost when this file was made from a WNTR model."""
    lost = (line.removeprefix(_LOSS).strip() for line in file.lines if line.startswith(_LOSS))
    return [f"An EPANET file cannot hold this part of the WNTR model, so it is not used: {what}." for what in lost]


def _written(model: Any) -> bytes:
    from wntr.epanet import InpFile, MassUnits

    writer = InpFile()
    in_micrograms = "ug" in str(model.options.quality.inpfile_units).lower()
    writer.mass_units = MassUnits.ug if in_micrograms else MassUnits.mg
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.inp")
        try:
            writer.write(str(path), model, units=model.options.hydraulic.inpfile_units, force_coordinates=True)
        except Exception as error:  # the writer checks nothing, so a bad value can raise anything
            raise InputError(
                f"{_NAME}: WNTR cannot write it as an EPANET file ({type(error).__name__}: {error}). "
                "Correct the model until wntr.network.write_inpfile takes it."
            ) from error
        return path.read_bytes()


def _losses(model: Any, lost_controls: list[str]) -> Iterator[str]:
    """What only WNTR's own simulators use."""
    by_element = {
        "the leak at node": [name for name, node in model.nodes() if node.leak],
        "the control": lost_controls,
        "the pressures for demand that are set at junction": _with_own_pressures(model),
        "the end (wrap=False) of pattern": [name for name, pattern in model.patterns() if not pattern.wrap],
    }
    for what, names in by_element.items():
        if names:
            yield f"{what} {listing(names)}"
    if model.options.time.pattern_interpolation:
        yield "the interpolation of patterns"
    if getattr(model, "msx", None) is not None:
        yield "the reactions of several species (MSX)"


def _with_own_pressures(model: Any) -> list[str]:
    if model.options.hydraulic.demand_model not in _PRESSURE_DRIVEN:
        return []
    own = ("minimum_pressure", "required_pressure", "pressure_exponent")
    return [name for name, node in model.junctions() if any(getattr(node, key) is not None for key in own)]


def _is_writable(control: Any) -> bool:
    """Whether EPANET has a control or rule that means the same."""
    from wntr.network import Control, Link

    targets = [action.target() for action in control.actions()]
    if not all(isinstance(element, Link) and attribute in _SETTABLE for element, attribute in targets):
        return False
    if not isinstance(control, Control):
        return True  # a rule: WNTR or EPANET refuses a condition that it cannot state
    return _is_simple(control.condition)


def _is_simple(condition: Any) -> bool:
    from wntr.network import controls

    if isinstance(condition, controls.SimTimeCondition):
        return not condition._repeat
    if isinstance(condition, controls.TimeOfDayCondition):
        return bool(condition._repeat)  # EPANET's acts every day
    if isinstance(condition, controls.ValueCondition):
        node_type = getattr(condition._source_obj, "node_type", "")
        return condition._source_attr in _COMPARED.get(node_type, ())
    return False
