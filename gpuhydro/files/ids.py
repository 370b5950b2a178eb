"""Match the ids of one file to those of another."""

import unicodedata
from collections.abc import Sequence
from functools import cached_property

from gpuhydro.files import code_pages
from gpuhydro.files.cells import Trimmed, unescape, values, western


class Ids:
    """Finds an id of one file from the way that another file spells it.

    Either file may be in an unknown code page. `column` is all that will be looked for, which helps to tell the page.
    `unicode` says that it comes from a file whose letters are known.
    """

    def __init__(self, ids: Sequence[str], column: Sequence[str] = (), unicode: bool = False) -> None:
        self._ids = ids
        self._column = column
        self._unicode = unicode
        self._exact = {name: at for at, name in enumerate(ids)}

    def find(self, cell: str) -> int | None:
        """The id's position. Other digits or code pages are tried only if they leave one candidate."""
        found = self._candidates(cell)
        return next(iter(found)) if len(found) == 1 else None

    def advice(self, cell: str) -> str:
        """What to do about a cell that was not found."""
        if len(self._candidates(cell)) > 1:
            return "Several ids could be meant. Save both files as UTF-8, and write ids exactly as it does."
        numbers = values(cell)
        for name in self._ids:
            if numbers & values(name):
                return f"It has '{name}'. Ids are text: format their column as text, so that no zero comes or goes."
            if name.casefold() == cell.casefold():
                return f"It has '{name}'. Write ids exactly as it does."
        return "Write ids exactly as it does."

    def _candidates(self, cell: str) -> set[int]:
        for form in _forms(cell):
            if form in self._exact:
                return {self._exact[form]}
            if found := self._by_letters.get(_letters(form)) or self._same_bytes(form):
                return found
            if found := {at for page in self._pages for at in self._in_page(form, page)}:
                return found
        return set()

    def _same_bytes(self, form: str) -> set[int]:
        """One byte anywhere in a file decides which of two ways it is read."""
        spellings = code_pages.readings(form, code_pages.READ_AS).values()
        return {self._exact[spelling] for spelling in spellings if spelling in self._exact}

    def _in_page(self, form: str, page: str) -> set[int]:
        """The ids that are the same letters, if one of the two files is in this code page."""
        found = set(self._by_reading.get((page, _letters(form)), ()))
        if not self._unicode:
            for reading in code_pages.readings(form, (page,)).values():
                found |= self._by_letters.get(_letters(reading), set())
        return found

    @cached_property
    def _pages(self) -> list[str]:
        """The code pages in which most of the column is found."""
        column = {cell for cell in self._column if not cell.isascii()}
        matches = {
            page: sum(any(self._in_page(form, page) for form in _forms(cell)) for cell in column)
            for page in code_pages.CODE_PAGES
        }
        return [page for page, count in matches.items() if count == max(matches.values())]

    @cached_property
    def _by_letters(self) -> dict[str, set[int]]:
        index: dict[str, set[int]] = {}
        for at, name in enumerate(self._ids):
            index.setdefault(_letters(name), set()).add(at)
        return index

    @cached_property
    def _by_reading(self) -> dict[tuple[str, str], set[int]]:
        """The ids by code page and letters. A page counts only if it can read every one of them."""
        foreign = {at: code_pages.readings(name) for at, name in enumerate(self._ids) if not name.isascii()}
        index: dict[tuple[str, str], set[int]] = {}
        for page in set(code_pages.CODE_PAGES).intersection(*foreign.values()):
            for at, readings in foreign.items():
                index.setdefault((page, _letters(readings[page])), set()).add(at)
        return index


def _forms(cell: str) -> list[str]:
    """What a cell may stand for, the most literal first."""
    written = [cell.whole, cell.whole.strip(" \t\r\n"), cell] if isinstance(cell, Trimmed) else [cell]
    return list(dict.fromkeys(form for text in written for form in (unescape(text), text)))


def _letters(name: str) -> str:
    return unicodedata.normalize("NFC", western(name)).strip(" ")
