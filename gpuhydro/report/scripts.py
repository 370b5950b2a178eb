"""The scripts that a page carries, and the data that they draw."""

import base64
import gzip
import hashlib
import json
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from gpuhydro.errors import InputError

_OURS = ("dom", "tables", "charts", "geometry", "labels", "legend", "map", "explorer", "front", "main")
_BOKEH = ("bokeh.min.js", "bokeh-api.min.js")


class Script(NamedTuple):
    text: str
    digest: str
    """By which the page's policy allows it, and no other."""


@cache
def scripts(with_bokeh: bool) -> list[Script]:
    ours = "\n".join(files("gpuhydro.report").joinpath("templates", f"{name}.js").read_text("utf-8") for name in _OURS)
    texts = [*(_bokeh() if with_bokeh else []), f'"use strict";\n{ours}']
    return [Script(text, base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()) for text in texts]


def _bokeh() -> list[str]:
    """BokehJS, from the installed package. Importing that would take a second, and nothing else of it is used."""
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise InputError("A report's map needs Bokeh. Install it with: pip install bokeh")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    return [(folder / name).read_text("utf-8") for name in _BOKEH]


def packed(data: Any) -> str:
    """Compressed JSON, in letters that no browser can take for markup."""
    text = json.dumps(data, allow_nan=False, separators=(",", ":"))
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=5, mtime=0)).decode()
