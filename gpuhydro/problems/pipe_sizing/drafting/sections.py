"""The text of each section of the problem file that `init` writes."""

from gpuhydro.files.draft import string, strings
from gpuhydro.model.network import Load, Network
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.drafting import standards
from gpuhydro.problems.pipe_sizing.drafting.limits import FIRE_TABLE, NODE_TABLE, PIPE_TABLE, TANK_TABLE, DraftLimits

_GROWTH = "demand_multiplier = 1.0  # growth: 1.3 is 30% more than the file's demands"


def heading(network: str, sized: list[str], limits: DraftLimits, reinforce: bool) -> str:
    pipes = (
        f"# The pipes to size. Those that are closed are left out, and keep their size.\npipes = {strings(sized)}"
        if sized
        else '# pipes = ["12", "13"]  # the pipes to size; by default all of them'
    )
    actions = 'actions = ["keep", "replace", "duplicate"]  # "line" also needs lined_roughness and a lining cost\n'
    return f"""\
kind = "pipe-sizing"
network = {network}
catalogue = "catalogue.csv"  # its prices are PLACEHOLDERS: put in your own sizes and prices
{actions if reinforce else ""}groups = "series"  # pipes that run end to end, with no branch between, take one size
{_table("per_pipe", PIPE_TABLE, limits)}  # other limits for some pipes
{pipes}
"""


def _table(key: str, name: str, limits: DraftLimits) -> str:
    return f'{"" if name in limits.tables else "# "}{key} = "{name}"'


def period(seconds: int, operation: Operation, reinforce: bool) -> str:
    energy = """
# [energy]  # adds the present worth of pumping to the cost
# price_per_kwh = 0.12
# years = 20
# discount_rate = 0.05
"""
    return f"""\
# The limits hold at every step of this period, with the tanks, patterns and controls at work.
[operation]
duration_h = {seconds / HOUR:.10g}
{_GROWTH if reinforce else "# demand_multiplier = 1.3  # growth"}
{energy if operation.tariffs else ""}"""


def general_limits(limits: DraftLimits) -> str:
    general = "".join(f"{key} = {value:g}\n" for key, value in limits.general.items())
    tanks = f'per_tank = "{TANK_TABLE}"  # levels above each tank\'s bottom\n' if TANK_TABLE in limits.tables else ""
    return f"""\
[limits]
{general}nodes = "all"  # or "demand", for only the junctions that draw water
{_table("per_node", NODE_TABLE, limits)}  # other limits for some nodes
{tanks}"""


def _load(load: Load) -> str:
    return f"[[loads]]\nname = {string(load.name or '')}\nhour = {load.seconds / HOUR:.10g}\n"


def grown_loads(loads: list[Load]) -> str:
    return "\n".join(f"{_load(load)}{_GROWTH}\n" for load in loads)


def fire(network: Network, limits: DraftLimits, peak: int, has_period: bool) -> str:
    unit = network.units.flow
    flow = float(f"{standards.FIRE_FLOW / unit.size:.1g}")
    growth = "on top of the growth above" if has_period else "give it the growth too"
    lower = f'# per_node = "{FIRE_TABLE}"  # the nodes that are asked for less even with no fire\n'
    return f"""\
# [fire]  # each of these nodes burns in turn, with any tanks at their initial levels
# nodes = "demand"  # or a list of ids, or a table with node and flow_{unit.suffix}
# flow_{unit.suffix} = {flow:g}
# hour = {peak / HOUR:.10g}
# demand_multiplier = 1.0  # {growth}
# {limits.least_pressure[0]} = {limits.in_fire:g}
{lower if limits.for_fires() else ""}"""


def usual_loads(loads: list[Load], peak: int) -> str:
    blocks = "".join(f"{_load(load)}\n" for load in loads)
    return f"""\
# One design must meet every load. A load is one instant, with any tanks at their initial levels.
{blocks}# [[loads]]
# name = "fire"
# hour = {peak / HOUR:.10g}
# extra_demand_lps = {{ "12" = 30 }}
# limits = {{ min_pressure_m = 14 }}
"""
