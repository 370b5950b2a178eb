"""Run a model in SWMM's own engine, in a scratch folder."""

import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from gpuhydro.files.sections import Line
from gpuhydro.files.swmm.lines import Input, field, key, keyword
from gpuhydro.files.swmm.series import beside
from gpuhydro.files.text import Source, TextFile, read_text

# Where a line names a file for SWMM to read: the section, a keyword and its place, and the place of the name.
_NAMED_FILES = (
    ("[TIMESERIES]", "FILE", 1, 2),
    ("[RAINGAGES]", "FILE", 4, 5),
    ("[TEMPERATURE]", "FILE", 0, 1),
    ("[FILES]", "USE", 0, 2),
)
_NODES = ("[JUNCTIONS]", "[OUTFALLS]", "[STORAGE]", "[DIVIDERS]")
_LINKS = ("[CONDUITS]", "[PUMPS]", "[ORIFICES]", "[WEIRS]", "[OUTLETS]")
_LID_REPORT = 8  # the place of a file's name under [LID_USAGE]
_MOST_ERRORS = 3
_LOG = logging.getLogger(__name__)


class Run(NamedTuple):
    """SWMM's statistics for its reporting period, by the `key` of each link or node, in the file's units."""

    peak_flow: dict[bytes, float]
    """In either direction."""
    peak_inflow: dict[bytes, float]
    """From outside the sewer."""
    peak_overflow: dict[bytes, float]
    time_surcharged: dict[bytes, float]
    continuity_error: float
    """Of the flow routing, in percent."""


def named_files(inp: Input) -> Iterator[tuple[Line, int]]:
    """Each line that names a file for SWMM to read, with the place of the name."""
    for section, word, word_at, at in _NAMED_FILES:
        yield from ((line, at) for line in inp[section] if field(line, word_at).upper() == word and field(line, at))


def check_files(inp: Input) -> None:
    for line, at in named_files(inp):
        if not os.path.isfile(path := beside(inp.file, field(line, at))):  # noqa: PTH113 - a name may be too long
            what = "rain file" if line.section == "[RAINGAGES]" else "file"
            fault = f"SWMM needs the {what} {field(line, at)}, and there is no such file as {path}"
            raise inp.file.error(f"{fault}. Put it there, or correct its name.", line.number)


def digests(inp: Input) -> dict[Path, str]:
    """The SHA-256 of each file that the model reads."""
    check_files(inp)
    found = {}
    for line, at in named_files(inp):
        path = beside(inp.file, field(line, at))
        with _reading(inp, path), path.open("rb") as stream:
            found[path.absolute()] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found


@contextmanager
def _reading(inp: Input, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise inp.file.error(f"SWMM needs {path}, which cannot be read: {error.strerror}.") from None


def run(file: TextFile, content: bytes | None = None) -> Run:
    """Run the model in `file`, or this changed content of it. Nothing is written beside the user's files."""
    if find_spec("swmm") is None:
        raise file.error("running this needs SWMM's engine. Install it with: pip install swmm-toolkit")
    what = "this model"
    if content is not None:
        what = "this model with the design in it"
        file = replace(read_text(Source(file.path, content)), path=file.path)
    inp = Input(file)
    check_files(inp)
    _LOG.info("SWMM is running %s", what)
    with tempfile.TemporaryDirectory(prefix="gpuhydro-") as name:
        folder = Path(name)
        _write_model(inp, folder)
        script = Path(__file__).with_name("runner.py")
        one_thread = {**os.environ, "OMP_NUM_THREADS": "1"}  # on a busy machine, SWMM's threads wait on each other
        done = subprocess.run(
            [sys.executable, "-P", script], cwd=folder, env=one_thread, capture_output=True, check=False
        )
        if done.returncode:
            cause = _errors(folder / "model.rpt", file.encoding) or _last_words(done)
            raise file.error(f"SWMM cannot run {what}: {cause} Correct it until it runs in SWMM.")
        found = json.loads((folder / "run.json").read_text("ascii"))

    def by_key(statistic: str, sections: tuple[str, ...]) -> dict[bytes, float]:
        """SWMM numbers its nodes, and its links, in the order of the file."""
        lines = sorted(line for section in sections for line in inp[section])
        return {key(line.name): value for line, value in zip(lines, found[statistic], strict=True)}

    return Run(
        by_key("peak_flow", _LINKS),
        by_key("peak_inflow", _NODES),
        by_key("peak_overflow", _NODES),
        by_key("time_surcharged", _NODES),
        found["continuity_error"],
    )


def _write_model(inp: Input, folder: Path) -> None:
    """With a copy of each file that it reads, and without the files that it would write."""
    edits = inp.editing()
    copies: dict[Path, str] = {}
    for line, at in named_files(inp):
        path = beside(inp.file, field(line, at))
        edits.change(line, {at: copies.setdefault(path, f"input{len(copies)}.dat")})
    for path, copy in copies.items():
        with _reading(inp, path):
            shutil.copyfile(path, folder / copy)
    saving = [line for line in inp["[FILES]"] if line.name.upper() != "USE"]
    for line in (*saving, *(line for line in inp["[OPTIONS]"] if keyword(line.name, ["TEMPDIR"]))):
        edits.change(line, {0: f";{line.tokens[0]}"})
    for line in inp["[LID_USAGE]"]:
        if field(line, _LID_REPORT):
            edits.change(line, {_LID_REPORT: "*"})
    encoding = "utf-8" if inp.file.encoding.startswith("utf") else inp.file.encoding
    (folder / "model.inp").write_bytes(re.sub(r"\r+\n?", "\n", edits.text()).encode(encoding, "replace"))


def _errors(report: Path, encoding: str) -> str:
    if not report.is_file():
        return ""
    text = report.read_bytes().decode("utf-8" if encoding.startswith("utf") else encoding, "replace")
    errors = [" ".join(line.split()).rstrip(".:") + "." for line in text.splitlines() if re.match(r"\s*ERROR", line)]
    return " ".join(errors[:_MOST_ERRORS])


def _last_words(done: subprocess.CompletedProcess[bytes]) -> str:
    lines = done.stderr.decode(errors="replace").strip().splitlines()
    return f"{lines[-1].strip().rstrip('.')}." if lines else f"its engine stopped with status {done.returncode}."
