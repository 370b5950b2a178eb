"""Keep what is compiled for a problem with that problem, where no copy or subclass can mistake it for its own."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

MEMO = "_gpuhydro_memo"
"""The attribute that holds it."""


class _Memo:
    def __init__(self, owner: object = None) -> None:
        self.owner = owner
        self.values: dict[tuple[type, Hashable], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code is of no use to another process."""
        return _Memo, ()


def remembered(owner: object, key: Hashable, make: Callable[[], T]) -> T:
    """What `make` returned for this object, its present class and this key. The first call makes it."""
    memo = vars(owner).get(MEMO)
    if memo is None or memo.owner is not owner:
        memo = vars(owner)[MEMO] = _Memo(owner)
    entry = (type(owner), key)
    if entry not in memo.values:
        memo.values[entry] = make()
    return memo.values[entry]
