"""A problem file's [operation] and [energy]: the period that a design must hold through, and what pumping costs."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from gpuhydro.files.epanet.inp import with_run
from gpuhydro.files.epanet.operation import own_multiplier, read_operation
from gpuhydro.files.tables import read_table
from gpuhydro.files.text import TextFile
from gpuhydro.files.toml import Section, TomlFile
from gpuhydro.model.network import Network
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.pipe_sizing.model import DesignPeriod, EnergyPrice, Limit
from gpuhydro.problems.pipe_sizing.reading.limits import ADD_A_LIMIT, tank_limits

_YEAR = 365 * DAY


class OperationSection(Section):
    duration_h: float | None = Field(None, gt=0, le=_YEAR / HOUR)
    demand_multiplier: float = Field(1.0, gt=0, le=1e6)


class EnergySection(Section):
    price_per_kwh: float | None = Field(None, ge=0, le=1e9)
    years: float = Field(20.0, gt=0, le=1000)
    discount_rate: float = Field(0.05, ge=0, lt=1)


def read_period(
    toml: TomlFile,
    section: OperationSection,
    energy: EnergySection | None,
    per_tank: str | None,
    file: TextFile,
    network: Network,
    general: Sequence[Limit],
) -> tuple[DesignPeriod, TextFile, list[TextFile]]:
    """With the network file as it is operated, and any table that was read. The `general` limits hold throughout."""
    seconds = _seconds(toml, section, network)
    operated = _as_operated(file, network, section, seconds)
    operation = read_operation(operated, network)
    limits = list(general)
    tables = []
    if per_tank is not None:
        table = read_table(toml.beside("per_tank", per_tank), ["tank"], named_by="tank", may_be_empty=True)
        limits += tank_limits(table, network, operation.tanks)
        tables.append(table.file)
    _, ever_draws = operation.drawing(network, seconds)
    if all(limit.when_drawing and not ever_draws[limit.elements].any() for limit in limits):
        raise toml.error(f"no limit applies over the period. {ADD_A_LIMIT}", "operation")
    price = _energy_price(toml, energy, operation, seconds) if energy else None
    return DesignPeriod(seconds, section.demand_multiplier, operation, tuple(limits), price), operated, tables


def _seconds(toml: TomlFile, section: OperationSection, network: Network) -> int:
    if section.duration_h is None and not 0 < network.duration <= _YEAR:
        fault = "is over a year" if network.duration else "is zero"
        raise toml.error(f"the network file's duration {fault}. Give duration_h, such as 24.", "operation")
    seconds = int(network.duration) if section.duration_h is None else round(HOUR * section.duration_h)
    if not seconds:
        raise toml.error("duration_h is less than a second. Give the hours to run for, such as 24.", "duration_h")
    return seconds


def _as_operated(file: TextFile, network: Network, section: OperationSection, seconds: int) -> TextFile:
    """The network file with the growth in its demands, and with a duration that covers the period."""
    grows = section.demand_multiplier != 1
    multiplier = own_multiplier(file) * section.demand_multiplier if grows else None
    duration = seconds if network.duration < seconds else None
    return with_run(file, duration, multiplier) if grows or duration else file


def _energy_price(toml: TomlFile, section: EnergySection, operation: Operation, seconds: int) -> EnergyPrice:
    """The period stands for all others, and each year's pumping is paid for at its end."""
    if not operation.tariffs:
        raise toml.error("the network has no pump, and so uses no energy. Remove [energy].", "energy")
    if section.price_per_kwh is None and not any(tariff.price for tariff in operation.tariffs.values()):
        raise toml.error("the network file gives no price for energy. Give price_per_kwh.", "energy")
    rate = section.discount_rate
    annuity = -np.expm1(-section.years * np.log1p(rate)) / rate if rate else section.years
    return EnergyPrice(section.price_per_kwh, float(annuity) * _YEAR / seconds)
