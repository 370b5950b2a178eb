"""Problem files: TOML checked against a schema whose keys carry their units."""

import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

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
from pydantic_core import PydanticCustomError

from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files.text import Source, TextFile, read_source, read_text
from gpuhydro.model.units import RATIO, Dimension, Unit

_OUTSIDE_QUOTES = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""")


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
    def _spellings(cls, data: dict[str, Any]) -> dict[str, tuple[str, Unit]]:
        known: dict[str, tuple[str, Unit | None]] = {}
        for name, spec in cls.model_fields.items():
            dimension = next((item for item in spec.metadata if isinstance(item, Dimension)), None)
            spellings = dimension.spellings(name) if dimension else {name: None}
            known |= {key: (name, unit) for key, unit in spellings.items()}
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


Schema = TypeVar("Schema", bound=Section)


@dataclass(frozen=True)
class TomlFile:
    """A parsed file."""

    file: TextFile
    data: dict[str, Any]
    sources: dict[str, Source] = field(default_factory=dict)
    """The files that it names, once read. With them it needs no disk, and can be sent to a worker."""

    def error(self, message: str, key: str, within: tuple[str, int] | None = None) -> InputError:
        """An error at the line that sets `key`. `within` names a [[table]], and which of them from 0."""
        lines = list(enumerate(self.file.lines, 1))
        if within:
            starts = [at for at, text in lines if re.match(rf"\s*\[\[\s*{re.escape(within[0])}\s*]]", text)]
            lines = lines[starts[within[1]] - 1 :] if within[1] < len(starts) else lines
        pattern = re.compile(rf"\s*\[*[\"']?(\w+\.)*{re.escape(key)}[\"']?\s*[=\]]")
        line = next((at for at, text in lines if pattern.match(text)), None)
        return self.file.error(message, line)

    def beside(self, key: str, name: str) -> Source:
        """The file that `key` names, relative to this one. Either kind of slash separates folders."""
        if name not in self.sources:
            self.sources[name] = read_source(self._find(key, name))
        return self.sources[name]

    def _find(self, key: str, name: str) -> Path:
        paths = [self.file.path.parent / form for form in (name, name.replace("\\", "/"))]
        for path in paths:
            try:
                if path.is_file():
                    return path
            except (OSError, ValueError):
                continue
        fix = "Paths are relative to the problem file."
        raise self.error(f"{key} names '{name}', but there is no such file as {paths[0]}. {fix}", key)

    def read(self, schema: type[Schema]) -> Schema:
        """The file's content, checked. The first fault becomes an `InputError`."""
        try:
            return schema.model_validate(self.data)
        except ValidationError as error:
            fault = error.errors()[0]
        # Where a key may have several types, the name of the first follows it.
        names = [part for part in fault["loc"] if isinstance(part, str) and part != "str"]
        top, index = (*fault["loc"], None, None)[:2]
        within = (top, index) if isinstance(top, str) and isinstance(index, int) else None
        if fault["type"] == "key":
            where = f"under [{'.'.join(names)}], " if names else ""
            raise self.error(where + fault["ctx"]["message"], fault["ctx"]["key"], within)
        if fault["type"] == "missing":
            message = f"the key '{'.'.join(names)}' is missing. Add it."
            raise self.error(message, within[0], within) if within else self.file.error(message)
        wanted = "Input should be a [table]" if fault["type"] in ("model_type", "dict_type") else fault["msg"]
        wanted = re.sub(r"^(Input|List) should|^Value error,", "It should", wanted).replace(" after validation", "")
        raise self.error(f"{'.'.join(names)} cannot be {fault['input']!r:.60}. {wanted}.", names[-1], within)


def read_toml(path: Path) -> TomlFile:
    file = read_text(path)
    # Text pasted from a web page or a document brings no-break spaces, which are invisible and not TOML.
    text = "\n".join(line.rstrip("\r\n") for line in file.lines)
    try:
        return TomlFile(file, tomllib.loads(_OUTSIDE_QUOTES.sub(lambda match: match[1] or " ", text)))
    except (ValueError, RecursionError) as error:
        hint = "Write key = value, with text in straight quotes, decimal points in numbers and / in paths."
        raise file.error(f"not valid TOML: {error}. {hint}") from None
