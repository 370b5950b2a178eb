"""The one place where a user's file becomes text."""

import codecs
import hashlib
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from gpuhydro.errors import InputError

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000
COLUMNS_MARK = b"\0columns\0"
"""What the bytes of a table start with, if a caller gave it as columns."""
ZIP_MARK = b"PK\x03\x04"
"""What an archive starts with, and so an .xlsx workbook."""
_XLS_MARK = b"\xd0\xcf\x11\xe0"
_SAMPLE_BYTES = 4096  # that are looked at to tell UTF-16 which has no mark

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")


@dataclass(frozen=True)
class TextFile:
    """A decoded file."""

    path: Path
    text: str
    encoding: str
    """The byte-oriented encoding in which to write the text back: the file's own, or UTF-8."""
    sha256: str
    in_memory: bool = False
    """Whether it was made from a caller's object, so that `path` is only a name for it."""

    @cached_property
    def lines(self) -> list[str]:
        """Lines with their endings. Unlike `str.splitlines`, only CR and LF end a line."""
        return _LINE.findall(self.text)

    @property
    def raw(self) -> bytes:
        """The bytes with which the text is written."""
        return self.text.encode(self.encoding)

    def place(self, line: int) -> str:
        """What a message calls this line."""
        return f"line {line}"

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error that names this file and, where known, the line (from 1)."""
        if self.in_memory and line:
            words = " ".join(self.lines[line - 1].partition(";")[0].split())
            return InputError(f"{self.path}, at '{words}': {message}")
        return InputError(f"{self.path}, line {line}: {message}" if line else f"{self.path}: {message}")


class Source(NamedTuple):
    """A file's bytes, which can be read again where the file is not."""

    path: Path
    raw: bytes
    in_memory: bool = False
    """Whether it was made from a caller's object, so that `path` is only a name for it."""


def read_source(file: Path | Source) -> Source:
    return file if isinstance(file, Source) else Source(file, _read_bytes(file))


def read_text(file: Path | Source) -> TextFile:
    """Read a file saved as UTF-8, UTF-16, UTF-32 or a single-byte code page, dropping any padding."""
    path, raw, in_memory = read_source(file)
    if in_memory and raw.startswith(COLUMNS_MARK):
        raise InputError(f"{path}: this is a table. Give the path of an EPANET file, a Network or a WNTR model.")
    if raw.startswith((ZIP_MARK, _XLS_MARK)):
        raise InputError(f"{path}: this is a workbook or an archive, not text. Save a table as .xlsx or CSV.")
    try:
        text, encoding = _decode(raw)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: the {error.encoding} text is damaged. Save it again as UTF-8.") from None
    text = re.sub(r"\A\ufeff+", "", text)
    padding = len(text.rstrip("\0\x1a\r\n\t "))
    text = text[:padding] + text[padding:].replace("\0", "").replace("\x1a", "")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file (it has NUL bytes inside). Save it as UTF-8 text.")
    returns_to_a_line = 2 if "\r\r\n" in text else 1
    if max(text.count("\n"), text.count("\r") // returns_to_a_line) > MAX_LINES:
        raise InputError(f"{path}: files of over {MAX_LINES:,} lines are not read.")
    return TextFile(path, text, encoding, hashlib.sha256(raw).hexdigest(), in_memory)


def _read_bytes(path: Path) -> bytes:
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        raise InputError(f"{path}: this is a folder. Give the path of a file.")
    try:
        with path.open("rb") as stream:
            large = path.stat().st_size > MAX_BYTES
            raw = b"" if large else stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a possible name for a file.") from None
    if large or len(raw) > MAX_BYTES:
        raise InputError(f"{path}: files over {MAX_BYTES // 10**6} MB are not read.")
    return raw


def _decode(raw: bytes) -> tuple[str, str]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding), "utf-8"
    # Unmarked UTF-16 shows as a NUL beside each ASCII character.
    sample = raw.rstrip(b"\0")[:_SAMPLE_BYTES]
    for encoding, high in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high.count(0) > len(high) / 2:
            return raw.decode(encoding), "utf-8"
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding), encoding
        except UnicodeDecodeError:
            continue
    # Any code page survives this: ids saved in it match each other, and are written back byte for byte.
    return raw.decode("latin-1"), "latin-1"
