"""Problem files: TOML checked against a schema whose keys carry their units."""

import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Self, TypeVar, Union, get_args, get_origin

from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files import code_pages
from gpuhydro.files.text import Source, TextFile, read_source, read_text
from gpuhydro.files.toml_text import toml_text
from gpuhydro.model.units import RATIO, Dimension, Unit

_NUMBER = re.compile(r"[+-]?(\d+|(?P<fraction>(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?))")


def measured(stem: str, dimension: Dimension, default: Any = None, **bounds: Any) -> Any:
    """A field that the file gives as `stem` with a unit suffix, and that the section holds in SI."""
    spellings = dimension.spellings(stem)
    made = Field(default, validation_alias=AliasChoices(*spellings), **bounds)
    made.metadata.append(dimension)
    return made


class Section(BaseModel):
    """A TOML table. Unknown keys are refused."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)
    _given: dict[str, tuple[str, Unit]] = PrivateAttr()

    def given(self, name: str) -> tuple[str, Unit]:
        """The key and unit in which the file gave a field."""
        return self._given.get(name, (name, RATIO))

    @model_validator(mode="wrap")
    @classmethod
    def _convert(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        given = cls._spellings(data) if isinstance(data, dict) else {}
        section = handler(data)
        section._given = given
        for name, (_, unit) in given.items():
            setattr(section, name, _scaled(getattr(section, name), unit.size))
        return section

    @classmethod
    def _known(cls) -> dict[str, tuple[str, Unit | None]]:
        """The field that each key sets, and the key's unit."""
        known: dict[str, tuple[str, Unit | None]] = {}
        for name, spec in cls.model_fields.items():
            dimension = next((item for item in spec.metadata if isinstance(item, Dimension)), None)
            spellings = dimension.spellings(name) if dimension else {name: None}
            known |= {key: (name, unit) for key, unit in spellings.items()}
        return known

    @classmethod
    def _spellings(cls, data: dict[str, Any]) -> dict[str, tuple[str, Unit]]:
        known = cls._known()
        given: dict[str, tuple[str, Unit]] = {}
        for key in data:
            if key not in known:
                forms = [form for form in known if form.startswith(f"{key}_") and known[form][0] == key]
                if forms:
                    raise _key_error(key, f"'{key}' has no unit. Write it as one of: {listing(forms)}.")
                raise _key_error(key, f"unknown key '{key}'. {suggest(key, known)}")
            name, unit = known[key]
            if name in given:
                raise _key_error(key, f"'{key}' and '{given[name][0]}' give the same thing. Keep one.")
            if unit is not None:
                given[name] = (key, unit)
        return given


def _scaled(value: Any, size: float) -> Any:
    if isinstance(value, dict):
        return {key: item * size for key, item in value.items()}
    return [item * size for item in value] if isinstance(value, list) else value * size


def _key_error(key: str, message: str) -> PydanticCustomError:
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


def _as_meant(wanted: Any, value: Any, written: Any) -> Any:
    """A value, with no quotes where a number is `wanted`. `written` is the same with each decimal still as its text."""
    origin = get_origin(wanted)
    arguments = get_args(wanted)
    if origin is Annotated or (origin in (Union, UnionType) and arguments[1:] == (NoneType,)):
        return _as_meant(arguments[0], value, written)
    if wanted is object:  # a word, a path or a list of ids
        return written
    if isinstance(value, str):
        return _unquoted(value) if wanted in (int, float, Any) else value
    if isinstance(value, list) and origin is list and arguments == (Any,):
        return written  # a list of ids, among which 1.10 is not 1.1
    if isinstance(value, list) and (origin is list or wanted is Any):
        item = arguments[0] if arguments else Any
        return [_as_meant(item, *pair) for pair in zip(value, written, strict=True)]
    if isinstance(value, dict) and origin is dict:
        return {key: _as_meant(arguments[1], item, written[key]) for key, item in value.items()}
    if isinstance(value, dict) and origin is None and isinstance(wanted, type) and issubclass(wanted, Section):
        types = {key: wanted.model_fields[name].annotation for key, (name, _) in wanted._known().items()}
        return {key: _as_meant(types.get(key), item, written[key]) for key, item in value.items()}
    return value


def _unquoted(text: str) -> str | int | float:
    if match := _NUMBER.fullmatch(text.strip()):
        with suppress(ValueError):  # Python reads no integer of thousands of digits
            return float(text) if match["fraction"] else int(text)
    return text


Schema = TypeVar("Schema", bound=Section)
Within = tuple[str, int | None]
"""The name of a [table], and for a [[table]] which of them, from 0."""


@dataclass(frozen=True)
class TomlFile:
    """A parsed file."""

    file: TextFile
    data: dict[str, Any]
    sources: dict[str, Source] = field(default_factory=dict)
    """The files that it names, once read. With them it needs no disk, and can be sent to a worker."""
    written: dict[str, Any] | None = None
    """`data` with each decimal as its text. None where that comes from Python, and is taken as it is."""

    def error(self, message: str, key: str, within: Within | None = None) -> InputError:
        """An error at the line that sets `key`."""
        if self.file.in_memory:
            return self._error_in_mapping(message, key, within)
        lines = list(enumerate(self.file.lines, 1))
        if within:
            starts = [at for at, text in lines if re.match(rf"\s*\[+\s*{re.escape(within[0])}\s*]", text)]
            which = within[1] or 0
            lines = lines[starts[which] - 1 :] if which < len(starts) else lines
        pattern = re.compile(rf"\s*\[*[\"']?(\w+\.)*{re.escape(key)}[\"']?\s*[=\]]")
        line = next((at for at, text in lines if pattern.match(text)), None)
        return self.file.error(message, line)

    def _error_in_mapping(self, message: str, key: str, within: Within | None) -> InputError:
        """A caller's mapping has no lines, so the key is the place."""
        place = key
        if within:
            entry = within[0] if within[1] is None else f"{within[0]}[{within[1]}]"
            place = entry if key == within[0] else f"{entry}, {key}"
        return InputError(f"{self.file.path}, at {place}: {message}")

    def beside(self, key: str, name: str, within: Within | None = None) -> Source:
        """The file that `key` names, relative to this one. Either kind of slash separates folders."""
        if name not in self.sources:
            self.sources[name] = read_source(self._find(key, name, within))
        return self.sources[name]

    def _find(self, key: str, name: str, within: Within | None) -> Path:
        names = [name, *(code_pages.readings(name).values() if self.file.encoding in code_pages.READ_AS else ())]
        paths = [self.file.path.parent / form for one in names for form in (one, one.replace("\\", "/"))]
        for path in paths:
            try:
                if path.is_file():
                    return path
            except (OSError, ValueError):
                continue
        fix = "Paths are relative to this file."
        if not name.isprintable() and name.isascii():
            fix = "A backslash in double quotes starts an escape: write / between folders."
        raise self.error(f"{key} names '{name}', but there is no such file as {paths[0]}. {fix}", key, within)

    def read(self, schema: type[Schema]) -> Schema:
        """The file's content, checked. The first fault becomes an `InputError`."""
        data = self.data if self.written is None else _as_meant(schema, self.data, self.written)
        try:
            return schema.model_validate(data)
        except ValidationError as error:
            fault = error.errors()[0]
        raise self._refusal(fault, schema)

    def _refusal(self, fault: ErrorDetails, schema: type[Section]) -> InputError:
        """One of pydantic's errors, in the terms of the file and at its line."""
        in_memory = self.file.in_memory
        # Where a key may have several types, the name of the first follows it.
        names = [part for part in fault["loc"] if isinstance(part, str) and part != "str"]
        dotted = ".".join(names)
        top, index = (*fault["loc"], None, None)[:2]
        within = (top, index) if isinstance(top, str) and isinstance(index, int) else None
        in_table = (top, None) if isinstance(top, str) and not in_memory else None
        if fault["type"] == "key":
            where = f"under [{dotted}], " if names else ""
            key = fault["ctx"]["key"]
            message = fault["ctx"]["message"]
            if names and key in schema._known():
                top_level = "to the outermost mapping" if in_memory else "above the first [table]"
                message = f"'{key}' is out of place. Move it {top_level}."
            return self.error(where + message, key, within or in_table)
        if fault["type"] == "missing":
            message = f"the key '{dotted}' is missing. Add it."
            return self.error(message, within[0], within) if within else self.file.error(message)
        wanted = _what_is_wanted(fault, table="mapping" if in_memory else "[table]")
        return self.error(f"{dotted} cannot be {fault['input']!r:.60}. {wanted}.", names[-1], within or in_table)


def _what_is_wanted(fault: ErrorDetails, table: str) -> str:
    """The fix for a value that is refused. `table` is the user's word for one."""
    kind = fault["type"]
    if kind in ("float_type", "int_type", "bool_type") and isinstance(fault["input"], str):
        bare = "true or false" if kind == "bool_type" else "a number, with no unit or comma,"
        return f"That is text, as it is in quotes. Write {bare} without them"
    if kind == "float_type" and isinstance(fault["input"], dict):
        return "Give a number, and put an id that has a dot in quotes"
    if kind in ("model_type", "dict_type"):
        return f"It should be a {table}"
    return re.sub(r"^(Input|List) should|^Value error,", "It should", fault["msg"]).replace(" after validation", "")


def read_toml(path: Path) -> TomlFile:
    file = read_text(path)
    text = toml_text(file)
    try:
        return TomlFile(file, tomllib.loads(text), written=tomllib.loads(text, parse_float=str))
    except (ValueError, RecursionError) as error:
        hint = "Write key = value, with text in straight quotes, decimal points in numbers and / in paths."
        raise file.error(f"not valid TOML: {error}. {hint}") from None
