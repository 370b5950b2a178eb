"""Units, as the suffixes that keys and columns carry."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

FOOT = 0.3048
INCH = 0.0254
_GALLON = 231 * INCH**3
MINUTE = 60
HOUR = 3600
DAY = 24 * HOUR
KILOWATTS_PER_HP = 0.7457
WORK_PER_HP = 8.814 * FOOT**4
"""Flow times head gained, in m4/s. Both are rounded as in EPANET."""
SAME_SIZE = 1e-3
"""The share by which a change of units may put a diameter out."""
_PASCAL = 1 / 9806.65  # in conventional metres of water


class Unit(NamedTuple):
    """A unit's suffix, its label for people, and its size in SI."""

    suffix: str
    label: str
    size: float


@dataclass(frozen=True)
class Dimension:
    """The units in which one kind of quantity may be given."""

    units: tuple[Unit, ...]

    def __getitem__(self, suffix: str) -> Unit:
        return next(unit for unit in self.units if unit.suffix == suffix)

    def spellings(self, stem: str) -> Mapping[str, Unit]:
        """Every key that gives `stem` in one of these units."""
        return {f"{stem}_{unit.suffix}": unit for unit in self.units}


LENGTH = Dimension((Unit("m", "m", 1.0), Unit("mm", "mm", 1e-3), Unit("ft", "ft", FOOT), Unit("in", "in", INCH)))
PRESSURE = Dimension(
    (
        *LENGTH.units,
        Unit("psi", "psi", 6894.757293168 * _PASCAL),
        Unit("kpa", "kPa", 1e3 * _PASCAL),
        Unit("bar", "bar", 1e5 * _PASCAL),
    )
)
VELOCITY = Dimension((Unit("m_s", "m/s", 1.0), Unit("ft_s", "ft/s", FOOT)))
HEADLOSS = Dimension((Unit("m_km", "m/km", 1.0), Unit("ft_kft", "ft/kft", 1.0)))
"""In thousandths, and not in SI, so that an excess weighs about as much as one in metres."""
FLOW = Dimension(
    (
        Unit("m3_s", "m³/s", 1.0),
        Unit("m3_h", "m³/h", 1 / HOUR),
        Unit("lps", "L/s", 1e-3),
        Unit("cfs", "ft³/s", FOOT**3),
        Unit("gpm", "gal/min", _GALLON / MINUTE),
        Unit("m3_d", "m³/day", 1 / DAY),
        Unit("lpm", "L/min", 1e-3 / MINUTE),
        Unit("mld", "ML/day", 1e3 / DAY),
        Unit("mgd", "Mgal/day", 1e6 * _GALLON / DAY),
        Unit("imgd", "imperial Mgal/day", 4546.09 / DAY),
        Unit("afd", "acre-ft/day", 43_560 * FOOT**3 / DAY),
    )
)
AREA = Dimension((Unit("m2", "m²", 1.0), Unit("ha", "ha", 1e4), Unit("ac", "ac", 43_560 * FOOT**2)))
DURATION = Dimension((Unit("min", "min", MINUTE),))
INTENSITY = Dimension((Unit("mm_h", "mm/h", 1e-3 / HOUR), Unit("in_h", "in/h", INCH / HOUR)))
PER_PERSON = Dimension((Unit("l_d", "L/day", 1e-3 / DAY), Unit("gal_d", "gal/day", _GALLON / DAY)))
INFILTRATION = Dimension(
    (Unit("lps_km", "L/s/km", 1e-6), Unit("gal_d_mi", "gal/day/mile", _GALLON / DAY / (5280 * FOOT)))
)
RATIO = Unit("", "", 1.0)
PRICE = Dimension((Unit("per_m", "per m", 1.0), Unit("per_ft", "per ft", 1 / FOOT)))


def nearest_size(sizes: np.ndarray, diameter: float) -> tuple[int, bool]:
    """The position of the nearest size, and whether it is the same but for rounding after a change of units."""
    nearest = int(np.abs(sizes - diameter).argmin())
    return nearest, bool(abs(sizes[nearest] - diameter) <= SAME_SIZE * diameter)


class FileUnits(NamedTuple):
    """The units of a network file, in which results go back to its owner."""

    length: Unit
    diameter: Unit
    velocity: Unit
    flow: Unit
    roughness: float
    """SI size of the unit of roughness: mm or millifeet under Darcy-Weisbach, and otherwise 1."""
