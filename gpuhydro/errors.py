"""The error for bad input, and helpers that word it."""

import difflib
import os
import reprlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """A file or argument cannot be used. The message says where, why, and what to change."""


def path_argument(value: Any, what: str) -> Path:
    """An argument that must be the path of `what`."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{reprlib.repr(value)} is not the path of {what}.")
    return Path(value)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence naming the known word nearest to a mistyped one, or else listing the known words."""
    by_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_case, n=1)
    if nearest:
        return f"Did you mean '{by_case[nearest[0]]}'?"
    return f"Use one of: {listing(list(by_case.values()), most=24)}." if by_case else "Remove it."


def listing(names: Sequence[str], most: int = 8, between: str = ", ") -> str:
    """Names joined by commas, with a count in place of a long tail."""
    tail = f" and {len(names) - most} more" if len(names) > most else ""
    return between.join(names[:most]) + tail
