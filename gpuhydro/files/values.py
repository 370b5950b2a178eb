"""A caller's numbers, arrays and pandas objects as plain Python values. pandas is optional, and is never imported."""

import numbers
import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np


def is_pandas(value: object, kind: str) -> bool:
    """Whether this is a `DataFrame`, a `Series` or another class of pandas. If it is, the caller has imported it."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def items_of(value: Any) -> list[Any] | None:
    """The items of a sequence or an array, in order. None for anything else, such as text."""
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, Mapping) or not getattr(value, "ndim", 0) or is_pandas(value, "DataFrame"):
        return None
    if is_pandas(value, "Series") or is_pandas(value, "Index"):
        return list(value.array)  # NumPy would turn whole numbers into floats, to make room for a blank
    return list(np.asanyarray(value))


def scalar(value: Any) -> Any:
    """A number or text of any library as Python's own, and a missing value as None. Anything else is unchanged."""
    if value is np.ma.masked or _is_missing_in_pandas(value):
        return None
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value)[()]
    if isinstance(value, np.floating):
        return float(str(value))  # the float32 that prints as 0.3 means 0.3, and not 0.30000001
    if isinstance(value, np.bool_ | bool):
        return bool(value)
    if isinstance(value, np.timedelta64):  # which passes for a whole number, and has a unit of its own
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    return str(value) if isinstance(value, np.str_) else value


def _is_missing_in_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)
