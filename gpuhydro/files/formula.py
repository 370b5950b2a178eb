"""Formulas: parsed from a short list of allowed syntax, and never given to `eval`."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gpuhydro.errors import listing

MAX_CHARACTERS = 2000
MAX_LEVELS = 50
_MAX_NUMBER = 1e300
_MAX_FIXED_EXPONENT = 64  # a whole power is multiplied out, so a greater one is taken as any other number is
# The share by which the sides of a comparison may differ and count as equal.
_ROUNDING_IN_FLOAT32 = 1e-6
_ROUNDING_IN_FLOAT64 = 1e-10

_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_FUNCTIONS = {"exp": "exp", "log": "log", "sqrt": "sqrt", "min": "minimum", "max": "maximum"}
# Each comparison, given the difference of its sides and the least difference that counts.
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: lambda gap, least: gap < -least,
    ast.LtE: lambda gap, least: gap <= least,
    ast.Gt: lambda gap, least: gap > least,
    ast.GtE: lambda gap, least: gap >= -least,
    ast.Eq: lambda gap, least: abs(gap) <= least,
    ast.NotEq: lambda gap, least: abs(gap) > least,
}
_ALLOWED = "Use numbers, + - * / **, comparisons, 'a if c else b', exp, log, sqrt, min and max."


class FormulaError(ValueError):
    """The text is not an allowed formula. The message gives the cause and the fix."""


class Formula:
    """A checked formula in the given variables."""

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        if len(text) > MAX_CHARACTERS:
            raise FormulaError(f"is over {MAX_CHARACTERS:,} characters long. Shorten it.")
        self._variables = variables
        line = " ".join(re.sub(r"#.*", "", text).split())
        open_brackets = accumulate((char == "(") - (char == ")") for char in line)
        if max(open_brackets, default=0) > MAX_LEVELS:
            raise _too_deep()
        try:
            with warnings.catch_warnings(action="ignore"):
                self._root = ast.parse(line, mode="eval").body
        except (SyntaxError, ValueError):
            raise FormulaError(f"cannot be read. Check its brackets, and write 2*D, not 2D. {_ALLOWED}") from None
        except (RecursionError, MemoryError):
            raise _too_deep() from None
        self._check(self._root, line, 1)

    def _check(self, node: ast.expr, line: str, level: int) -> None:
        if level > MAX_LEVELS:
            raise _too_deep()
        parts: list[ast.expr]
        match node:
            case ast.Constant(value) if type(value) in (int, float) and abs(value) < _MAX_NUMBER:  # type: ignore[arg-type]
                parts = []
            case ast.Name(name):
                if name not in self._variables:
                    raise FormulaError(f"has the unknown name '{name}'. Its variables are {listing(self._variables)}.")
                parts = []
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                parts = [operand]
            case ast.BinOp(left, op, right) if type(op) in (*_ARITHMETIC, ast.Pow):
                parts = [left, right]
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                parts = [left, *others]
            case ast.IfExp(test, body, orelse):
                parts = [test, body, orelse]
            case ast.Call(ast.Name(name), parts, []) if name in _FUNCTIONS:
                if not (len(parts) > 1 if name in ("min", "max") else len(parts) == 1):
                    raise FormulaError(f"gives {name} the wrong number of arguments. Correct it.")
            case _:
                written = ast.get_source_segment(line, node)
                raise FormulaError(f"has '{written!s:.60}', which is not allowed. {_ALLOWED}")
        for part in parts:
            self._check(part, line, level + 1)

    def __call__(self, values: Mapping[str, Any], power: Callable[[Any, float], Any] = operator.pow) -> Any:
        """The formula over NumPy or JAX arrays, in their precision. `power` takes a fixed, fractional exponent.

        Sides of a comparison that differ only by rounding count as equal, so that 36 inches is not over 3 feet.
        """
        first = next(iter(values.values()))
        xp = first.__array_namespace__()
        real = first.dtype.type
        rounding = _ROUNDING_IN_FLOAT32 if first.dtype == np.float32 else _ROUNDING_IN_FLOAT64

        def value(node: ast.expr) -> Any:
            match node:
                case ast.Constant(number):
                    return real(number)
                case ast.Name(name):
                    return values[name]
                case ast.UnaryOp(op, operand):
                    return -value(operand) if isinstance(op, ast.USub) else value(operand)
                case ast.BinOp(left, ast.Pow(), ast.Constant(int() | float() as exponent)) if (
                    exponent <= _MAX_FIXED_EXPONENT
                ):
                    return value(left) ** int(exponent) if exponent % 1 == 0 else power(value(left), exponent)
                case ast.BinOp(left, op, right):
                    return _ARITHMETIC.get(type(op), operator.pow)(value(left), value(right))
                case ast.Compare(left, ops, others):
                    sides = pairwise(map(value, [left, *others]))
                    tests = (
                        _COMPARISONS[type(op)](a - b, rounding * abs(b)) for op, (a, b) in zip(ops, sides, strict=True)
                    )
                    return reduce(operator.and_, tests).astype(real)
                case ast.IfExp(test, body, orelse):
                    return xp.where(value(test) != 0, value(body), value(orelse))
                case ast.Call(ast.Name(name), arguments):
                    function = getattr(xp, _FUNCTIONS[name])
                    given = [value(part) for part in arguments]
                    return reduce(function, given) if len(given) > 1 else function(*given)
            raise AssertionError(node)

        with np.errstate(all="ignore"):
            return xp.broadcast_to(value(self._root), np.broadcast_shapes(*(one.shape for one in values.values())))


def names_file(text: str) -> bool:
    """For a key that takes a formula or a file. No formula ends in a dot and letters, as a file's name does."""
    return re.search(r"\.(?![eE]\d+\s*\Z)[A-Za-z]\w*\s*\Z", text) is not None and "\n" not in text


def _too_deep() -> FormulaError:
    return FormulaError(f"is nested over {MAX_LEVELS} levels deep. Simplify it.")
