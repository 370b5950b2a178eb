"""The look of every figure, and its conversion to inline SVG."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

INK = "#1c2733"
BLUE = "#1769aa"
RED = "#c62828"
GREY = "#a9b3bd"
MANY = 5000
"""Beyond this many marks, a layer is drawn as an image to keep the page light."""

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser draws the text, so that any script shows
    "svg.hashsalt": "gpuhydro",
    "pdf.fonttype": 42,  # journals refuse Type 3
    "text.parse_math": False,  # a $ in an id is a $
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
_STAMPS = {"svg": ("Creator", "Date", "Format", "Type"), "pdf": ("Creator", "Producer", "CreationDate")}


class PageFigure(NamedTuple):
    """A figure on the page."""

    heading: str
    svg: str
    caption: str


@contextmanager
def styled() -> Iterator[None]:
    """Draw inside this block. The user's own matplotlib settings neither apply nor change."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def svg(figure: Figure) -> str:
    return inline(_saved(figure, "svg").decode())


def exported(figure: Figure) -> dict[str, bytes]:
    """The figure as a file of each format."""
    files = {"svg": _saved(figure, "svg")}
    figure.set_layout_engine(None)  # it is laid out now, which is half of the work
    return {**files, "pdf": _saved(figure, "pdf")}


def _saved(figure: Figure, form: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=form, dpi=170, metadata=dict.fromkeys(_STAMPS[form]))
    return stream.getvalue()


def inline(text: str) -> str:
    """An SVG file as part of a page. HTML needs no namespaces, and without them the page holds no address at all."""
    return re.sub(r' xmlns(:xlink)?="[^"]*"', "", text[text.index("<svg") :], count=2)
