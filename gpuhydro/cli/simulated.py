"""What `simulate` prints. Tables are in the network file's units, and JSON in metres and litres a second."""

import math
from typing import Any

import numpy as np

from gpuhydro.cli.text import table
from gpuhydro.hydraulics.as_filed import Simulated


def as_json(found: Simulated, through_time: bool) -> dict[str, Any]:
    run = found.run
    head, flow = (run.head.T, run.flow.T) if through_time else (run.head[0], run.flow[0])
    timed = {
        "times_s": run.time.tolist(),
        "energy_kwh": found.by_pump(run.energy_kwh),
        "energy_cost": found.by_pump(run.energy_cost),
    }
    return {
        "engine": found.engine,
        **(timed if through_time else {}),
        "heads_m": dict(zip(found.network.nodes.ids, head.tolist(), strict=True)),
        "flows_lps": dict(zip(found.network.links.ids, (1e3 * flow).tolist(), strict=True)),
        "cut_off": found.cut_off,
        "left_out": found.left_out,
        "notes": found.notes,
    }


def at_time_zero(found: Simulated) -> str:
    network = found.network
    length = network.units.length
    flow = network.units.flow
    heads = [
        (name, "cut off", "")
        if math.isnan(head)
        else (name, f"{head / length.size:z.3f}", f"{(head - elevation) / length.size:z.3f}")
        for name, head, elevation in zip(network.nodes.ids, found.run.head[0], network.nodes.elevation, strict=True)
    ]
    flows = [
        (name, f"{value / flow.size:z.4f}") for name, value in zip(network.links.ids, found.run.flow[0], strict=True)
    ]
    tables = [
        table([("Node", f"Head ({length.label})", f"Pressure ({length.label})"), *heads], "<>>"),
        table([("Link", f"Flow ({flow.label})"), *flows], "<>"),
    ]
    return "\n\n".join(tables)


def through_time(found: Simulated) -> str:
    """The least and the most at the reporting times, and each pump's energy."""
    network = found.network
    run = found.run
    length = network.units.length
    flow = network.units.flow
    pressures = (run.head - network.nodes.elevation) / length.size
    nodes = [(name, *_range(own, run.time, 3)) for name, own in zip(network.nodes.ids, pressures.T, strict=True)]
    links = [
        (name, *_range(own / flow.size, run.time, 4)) for name, own in zip(network.links.ids, run.flow.T, strict=True)
    ]
    tables = [
        table([("Node", f"Least pressure ({length.label})", "At", "Most", "At"), *nodes], "<>>>>"),
        table([("Link", f"Least flow ({flow.label})", "At", "Most", "At"), *links], "<>>>>"),
    ]
    if kwh := found.by_pump(run.energy_kwh):
        cost = found.by_pump(run.energy_cost)
        pumps = [(name, f"{kwh[name]:,.1f}", f"{cost[name]:z,.2f}") for name in kwh]
        tables.append(table([("Pump", "Energy (kWh)", "Cost"), *pumps], "<>>"))
    return "\n\n".join(tables)


def _range(values: np.ndarray, times: np.ndarray, digits: int) -> list[str]:
    """The least and the most, each with the first time at which it shows. A NaN is a node that is cut off."""
    shown = np.nan_to_num(values.round(digits), nan=-np.inf)
    cells = []
    for at in (shown.argmin(), shown.argmax()):
        hours, minutes = divmod(int(times[at]) // 60, 60)
        cells += ["cut off" if math.isnan(values[at]) else f"{values[at]:z.{digits}f}", f"{hours}:{minutes:02}"]
    return cells
