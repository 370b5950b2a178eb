"""Put a stored result into one system of units: that of its lengths. Users' files often mix two."""

from typing import Any, NamedTuple

from gpuhydro.model.units import AREA, FLOW, HEADLOSS, INTENSITY, PRESSURE, VELOCITY, Dimension, Unit
from gpuhydro.report.columns import key_for, split_key, suffix_of
from gpuhydro.report.maps.plan import links_of
from gpuhydro.report.wording import Json

_US_FLOWS = ("cfs", "gpm", "mgd", "imgd", "afd")
# For each dimension, the unit that stands in for each one of the other system.
_TO_METRIC = (
    (PRESSURE, {"ft": "m", "in": "mm", "psi": "m"}),
    (VELOCITY, {"ft_s": "m_s"}),
    (FLOW, dict.fromkeys(_US_FLOWS, "lps")),
    (HEADLOSS, {"ft_kft": "m_km"}),
    (AREA, {"ac": "ha"}),
    (INTENSITY, {"in_h": "mm_h"}),
)
_TO_US = (
    (PRESSURE, {"m": "ft", "mm": "in", "kpa": "psi", "bar": "psi"}),
    (VELOCITY, {"m_s": "ft_s"}),
    (FLOW, {unit.suffix: "cfs" for unit in FLOW.units if unit.suffix not in _US_FLOWS}),
    (HEADLOSS, {"m_km": "ft_kft"}),
    (AREA, {"ha": "ac", "m2": "ac"}),
    (INTENSITY, {"mm_h": "in_h"}),
)


class _Change(NamedTuple):
    old: Unit
    new: Unit

    def of(self, values: Any) -> Any:
        """A number, or lists or mappings of them."""
        if isinstance(values, list):
            return [self.of(value) for value in values]
        if isinstance(values, dict):
            return {name: self.of(value) for name, value in values.items()}
        return None if values is None else float(f"{values * self.old.size / self.new.size:.12g}")

    def renamed(self, key: str) -> str:
        return key.removesuffix(self.old.suffix) + self.new.suffix


def is_metric(stored: Json) -> bool:
    return split_key(key_for(links_of(stored), "length"))[1] in ("m", "mm")


def in_one_system(stored: Json) -> Json:
    """The same object, if nothing in it is of the other system. Sentences keep the units that they were written in."""
    if stored["kind"] is None:
        return stored
    converter = _Converter(_TO_METRIC if is_metric(stored) else _TO_US)
    converted = {
        **stored,
        "tables": {name: converter.table(columns) for name, columns in stored["tables"].items()},
        "drawing": converter.drawing(stored["drawing"], stored["tables"]),
        "best": converter.verdict(stored["best"]),
        "stated": converter.stated(stored.get("stated", {})),
    }
    return converted if converter.changed else stored


def _is_numeric(value: object) -> bool:
    if isinstance(value, list | dict):
        return all(map(_is_numeric, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float)


class _Converter:
    def __init__(self, system: tuple[tuple[Dimension, dict[str, str]], ...]) -> None:
        self._changes = {
            old: _Change(dimension[old], dimension[new]) for dimension, pairs in system for old, new in pairs.items()
        }
        self.changed = False

    def _change_for(self, key: str) -> _Change | None:
        change = self._changes.get(suffix_of(key))
        self.changed |= change is not None
        return change

    def _values(self, key: str, values: Any) -> Any:
        """Values that are in the unit of this key."""
        change = self._change_for(key)
        return change.of(values) if change else values

    def table(self, columns: Json) -> dict[str, Any]:
        converted = {}
        for key, values in columns.items():
            change = self._change_for(key)
            converted[change.renamed(key) if change else key] = self._values(key, values)
        return converted

    def stated(self, section: Json) -> dict[str, Any]:
        """Tables within tables. What is stated as text, such as a file's name or a formula, keeps its unit."""
        converted = {}
        for key, value in section.items():
            if suffix_of(key) and _is_numeric(value):
                converted |= self.table({key: value})
            else:
                converted[key] = self.stated(value) if isinstance(value, dict) else value
        return converted

    def verdict(self, verdict: Json) -> dict[str, Any]:
        converted = dict(verdict)
        for key in {"violations", "tightest"} & set(verdict):
            converted[key] = [self._check(check) for check in verdict[key]]
        if period := verdict.get("extended_period"):
            converted["extended_period"] = self.verdict(period)
        return converted

    def _check(self, check: Json) -> Json:
        suffix = next((old for old, change in self._changes.items() if change.old.label == check["unit"]), None)
        if suffix is None:
            return check
        self.changed = True
        change = self._changes[suffix]
        limit = change.renamed(check["limit"]) if suffix_of(check["limit"]) == suffix else check["limit"]
        value, bound = change.of([check["value"], check["bound"]])
        return {**check, "limit": limit, "value": value, "bound": bound, "unit": change.new.label}

    def drawing(self, drawing: Json, tables: Json) -> dict[str, Any]:
        """Its numbers have keys with units, or else the units of the tables' columns."""
        converted = dict(drawing)
        for key in {"links", "as_given"} & set(drawing):
            converted[key] = self.table(drawing[key])
        if moments := drawing.get("moments"):
            states = {state: self.table(moments[state]) for state in ("design", "as_given") if moments[state]}
            converted["moments"] = {**moments, **states}
        if fire := drawing.get("fire"):
            key = key_for(tables["hydrants"], "pressure after")
            converted["fire"] = {**fire, "min_pressure": self._values(key, fire["min_pressure"])}
        if options := drawing.get("options"):
            key = key_for(tables["pipes"], "diameter")
            menus = [{**menu, "size": self._values(key, menu["size"])} for menu in options["menus"]]
            converted["options"] = {**options, "menus": menus}
        if "tanks" in tables:
            converted["operation"] = self._operation(drawing["operation"], key_for(tables["tanks"], "final level"))
        return converted

    def _operation(self, operation: Json, level_key: str) -> dict[str, Any]:
        converted = dict(operation)
        for key in ("working_range", "min_level", "min_final_level"):
            converted[key] = self._values(level_key, operation[key])
        for state in ("design", "as_given"):
            if run := operation[state]:
                converted[state] = {**run, "levels": self._values(level_key, run["levels"])}
        return converted
