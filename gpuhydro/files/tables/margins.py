"""What people put around the values of a table: a row of units, a row of totals, notes, and further columns."""

import difflib
import math
import re
from collections.abc import Sequence

from gpuhydro.files import cells
from gpuhydro.model.units import AREA, DURATION, FLOW, HEADLOSS, INTENSITY, PRESSURE, PRICE, VELOCITY

_KINDS = (PRESSURE, VELOCITY, FLOW, PRICE, HEADLOSS, AREA, DURATION, INTENSITY)
_SUFFIXES = sorted((unit.suffix for kind in _KINDS for unit in kind.units), key=len)[::-1]
_NO_UNIT = {"", "id", "name", "text", "no", "none", "n_a", "unit", "units"}
_TOTALS = re.compile(
    r"((grand|sub)_?)?(total[es]?|sum|summ[ae]|suma|soma?|somm[ae]|gesamt|totaal|razem|toplam|итого|всего|جمع|مجموع|合計|合计|총계|합계)"
    r"(_.*)?"
)
_SUMMARIES = {"average", "mean", "count", "min", "max", "minimum", "maximum"}
_DATA_WORDS = {
    *("min", "max", "minimum", "maximum", "limit", "required", "pressure", "head", "velocity", "flow", "inflow"),
    *("demand", "depth", "cover", "invert", "slope", "diameter", "cost", "price"),
    *("roughness", "hazen", "hw", "manning", "c", "n", "ks"),
}
_MISSPELT = 0.8  # difflib's ratio for a slip of about one letter in five
_ROUNDING = 0.005  # of a total that is shown with fewer digits than its parts
_TOO_MANY_FOR_CHANCE = 5  # rows: with fewer, a size and its price may be the sums of those above, as in 100, 200, 300


def id_headers(key: str) -> tuple[str, ...]:
    """The headers that stand for a column of ids, in order of preference."""
    return key, f"{key}_id", f"{key}_name", f"{key}_node"


def unit_of(key: str) -> str | None:
    """The suffix of the unit that ends a header."""
    return next((suffix for suffix in _SUFFIXES if key.endswith(f"_{suffix}")), None)


def is_units(row: list[str], titles: list[str], id_column: int | None) -> bool:
    """Whether the row under a header gives its units."""
    units = _units(row, titles)
    if any(cells.values(unit) or cells.fault(unit) or unit[:1].isdigit() for unit in units):
        return False
    if id_column is not None and units[id_column]:
        return False
    if id_column is not None and not cells.header_key(row[id_column]):
        return True
    only_dashes = not any(map(cells.header_key, row))
    return only_dashes or any(unit_of(cells.header_key(f"x {unit}")) or "/" in unit for unit in units)


def with_units(titles: list[str], row: list[str]) -> tuple[list[str], dict[str, str]]:
    """The header with the units that a row under it gives, and the fault of each column whose unit is of no use."""
    header = []
    faults = {}
    for title, unit in zip(titles, _units(row, titles), strict=True):
        key = cells.header_key(title)
        own = unit_of(key)
        stem = key.removesuffix(f"_{own}")
        joined = cells.header_key(f"{stem} ({unit})")
        currency = stem == "cost" and "_per_" not in joined
        agrees = not unit or joined == key or (own and currency)
        if own and not agrees:
            faults[key] = f"this row of units has '{unit}' under '{title}'. Make them agree, or remove the row."
        elif not agrees and joined == f"{stem}_{unit_of(joined)}":
            key = joined
        elif not agrees:
            faults[key] = f"this row of units has '{unit}' under '{title}', which takes no such unit. Correct it."
        header.append(key)
    return header, faults


def stray_words(titles: list[str], row: list[str]) -> dict[str, str]:
    """By column, the words in a row that passes for units but gives none. They may be values that lack their id."""
    _, faults = with_units(titles, row)
    keys = map(cells.header_key, titles)
    given = {key: cell for key, cell, unit in zip(keys, row, _units(row, titles), strict=True) if unit}
    if given.keys() - faults.keys():
        return {}
    return {key: cell for key, cell in given.items() if not cell.startswith(("(", "["))}  # brackets mark a label


def _units(row: list[str], titles: list[str]) -> list[str]:
    """Blank where a cell is a dash, or is the header again as in a merged cell."""
    return [
        "" if cell == title or cells.header_key(cell) in _NO_UNIT else cell.strip("()[] ")
        for cell, title in zip(row, titles, strict=True)
    ]


def ends_in_totals(rows: Sequence[list[str]], header: list[str], id_column: int | None) -> bool:
    """Whether the last row adds up the others. A label is not enough, as a node may be called Total."""
    if len(rows) < 3:
        return False
    *above, last = rows
    if id_column is not None:
        marked = not last[id_column] or _says_total(last[id_column])
    else:
        sizes = [cell for key, cell in zip(header, last, strict=True) if unit_of(key)][:1]
        marked = sizes == [""] or any(map(_says_total, last)) or len(above) >= _TOO_MANY_FOR_CHANCE
    if not marked:
        return False
    numeric = [at for at, cell in enumerate(last) if cells.values(cell)]
    return bool(numeric) and all(_adds_up([row[at] for row in above], last[at]) for at in numeric)


def _says_total(cell: str) -> bool:
    return isinstance(cell, cells.Sum) or bool(_TOTALS.fullmatch(cells.header_key(cell)))


def _adds_up(column: list[str], total: str) -> bool:
    parts = [values for cell in column if (values := cells.values(cell))]
    sums = [sum(map(choose, parts)) for choose in (min, max)]  # 1,016 may be either of two numbers
    return any(math.isclose(one, other, rel_tol=_ROUNDING) for one in sums for other in cells.values(total))


def advice(row: list[str]) -> str | None:
    """What a row that cannot be read seems to be, if it is not a row of values."""
    keys = [cells.header_key(cell) for cell in row if cell]
    if any(map(_says_total, row)) or _SUMMARIES.intersection(keys):
        return "this looks like a row of totals. If so, remove it."
    if any(map(cells.values, row)):
        return None
    if any(unit_of(f"x_{key}") == key for key in keys):
        return "this looks like a row of units. If so, put them in the header and remove it."
    if len(keys) == 1 and keys[0].count("_") > 1:
        return "this looks like a note. If so, move it above the header."
    return None


def data_columns(name: str, titles: list[str], header: list[str], rows: Sequence[list[str]]) -> dict[int, str]:
    """For each column that could be taken for a limit or a value, the sentence to say if it is never read."""
    sentences = {}
    for at, key in enumerate(header):
        if (not key or _names_data(key)) and any(cells.values(row[at]) for row in rows):
            column = f"The column '{titles[at]}' of {name}" if key else f"Column {at + 1} of {name} has no header, and"
            sentences[at] = f"{column} is not used."
    return sentences


def _names_data(key: str) -> bool:
    words = key.split("_")
    return bool(unit_of(key)) or any(difflib.get_close_matches(word, _DATA_WORDS, 1, _MISSPELT) for word in words)
