"""What `init` writes, before it is written."""

import json
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

PROBLEM = "problem.toml"
_STRINGS_TO_A_LINE = 10
_COMMENT_WIDTH = 100


class Draft(NamedTuple):
    """The problem file and then its tables, by name; and what to tell the user."""

    files: dict[str, bytes]
    warnings: Sequence[str] = ()
    to_do: Sequence[str] = ()


def string(text: str) -> str:
    """As TOML writes it."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def strings(texts: Sequence[str]) -> str:
    """A TOML array, over as many lines as it needs."""
    rows = [texts[at : at + _STRINGS_TO_A_LINE] for at in range(0, len(texts), _STRINGS_TO_A_LINE)]
    lines = [f"  {', '.join(map(string, row))},\n" for row in rows]
    return "[\n" + "".join(lines) + "]"


def comment(text: str) -> str:
    printable = "".join(char if char.isprintable() else "?" for char in text)
    return textwrap.fill(printable, _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# ")


def path_from(folder: Path, path: Path) -> str:
    """A TOML string that finds `path` from a problem file in `folder`."""
    try:
        return string(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
    except ValueError:  # on another drive
        return string(path.resolve().as_posix())
