"""The keys of columns, each of which ends in its unit, and their values as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpuhydro.model import units

_DIMENSIONS = [value for value in vars(units).values() if isinstance(value, units.Dimension)]
_LABELS = {unit.suffix: unit.label for dimension in _DIMENSIONS for unit in dimension.units}
_LABELS |= {"mg_l": "mg/L", "mg_min": "mg/min", "kwh": "kWh", "per_kwh": "per kWh", "h": "h"}
_DIGITS = 5  # of the greatest number in a column
_MOST_DECIMALS = {"pressure": 2, "velocity": 2, "head": 2, "hour": 2, "fill": 2, "residual": 3, "depth": 3}
_LEAST_MONEY = 100  # below it, a cost may be another objective, and has the digits of any number
_WITHOUT_CENTS = 100_000  # the greatest cost, from which a column of them has none


def suffix_of(key: str) -> str:
    """Of a key's unit, or nothing."""
    return max((suffix for suffix in _LABELS if key.endswith(f"_{suffix}")), key=len, default="")


def split_key(key: str) -> tuple[str, str]:
    """A column's name in words, and its unit's label: `velocity_m_s` gives ("velocity", "m/s")."""
    suffix = suffix_of(key)
    return key.removesuffix(f"_{suffix}").replace("_", " "), _LABELS.get(suffix, "")


def heading(key: str) -> str:
    name, unit = split_key(key)
    return name.capitalize() + (f" ({unit})" if unit else "")


def find_key(table: Mapping[str, Any], name: str) -> str | None:
    """The key of the column with this name, whatever its unit."""
    return next((key for key in table if split_key(key)[0] == name), None)


def key_for(table: Mapping[str, Any], name: str) -> str:
    """As `find_key`, for a column that must be there."""
    if (key := find_key(table, name)) is None:
        raise KeyError(name)
    return key


def decimals(key: str, values: Sequence[Any]) -> int:
    """For a whole column: as few as show it exactly, and no more than its quantity is known to."""
    reals = [value for value in values if isinstance(value, float)]
    words = split_key(key)[0].split()
    most = min((_MOST_DECIMALS[word] for word in words if word in _MOST_DECIMALS), default=_DIGITS)
    greatest = max(map(abs, reals), default=0)
    if "cost" in words and "percent" not in words and greatest >= _LEAST_MONEY:
        has_cents = greatest < _WITHOUT_CENTS and not all(value.is_integer() for value in reals)
        return 2 if has_cents else 0
    while most > 0 and greatest * 10**most >= 10**_DIGITS:
        most -= 1
    return next((count for count in range(most) if all(round(value, count) == value for value in reals)), most)


def as_text(key: str, values: Sequence[Any]) -> list[str]:
    """A value that does not exist is blank."""
    count = decimals(key, values)

    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return f"{value:z,.{count}f}"
        return "" if value is None else str(value)

    return [cell(value) for value in values]
