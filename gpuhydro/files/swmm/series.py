"""SWMM's time series, given in the file or in files beside it."""

import os
import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuhydro.errors import InputError
from gpuhydro.files.sections import Line
from gpuhydro.files.swmm.lines import Input, field, key, value_of
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.model.network import Floats

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = re.compile(r"(\d{1,2}|[A-Za-z]{3})[-/](\d{1,2})[-/](\d{1,4})")
_CLOCK = re.compile(r"(\d{1,9}):(\d{1,9})(?::(\d{1,9})(?:\.\d*)?)?")
_USUAL_START = "01/01/2004"
_LONGEST_YEARS = 300  # a series is followed hour by hour


class Series(NamedTuple):
    """Values between which SWMM interpolates, at rising times in hours from the start of 1970."""

    hours: Floats
    values: Floats


class TimeSeries:
    """The series of a file. Only those asked for are read."""

    def __init__(self, inp: Input) -> None:
        self._inp = inp
        self._lines = inp.by_key("[TIMESERIES]")
        self._read: dict[bytes, Series | None] = {}
        self.unread: dict[str, str] = {}
        """By a series' name, why its own file could not be read."""

    def named(self, line: Line, at: int) -> Series | None:
        """The series that a token names, or None if its file cannot be read. A model often travels without them."""
        name = key(field(line, at))
        if name not in self._lines:
            raise self._inp.undefined(line, at, "time series", "[TIMESERIES]")
        if name not in self._read:
            self._read[name] = self._series(self._lines[name])
        return self._read[name]

    def _series(self, lines: list[Line]) -> Series | None:
        start = self._start()
        files = [field(line, 2) for line in lines if field(line, 1).upper() == "FILE"]
        if not files:
            rows = ((line.number, line.words[1:]) for line in lines)
            return _parse(self._inp.file, rows, start)
        try:
            file = read_text(beside(self._inp.file, files[-1]))
            return _parse(file, _rows(file), start)
        except InputError as error:
            self.unread[lines[0].name] = str(error)
            return None

    def _start(self) -> float:
        day = self._inp.option("START_DATE")
        time = self._inp.option("START_TIME")
        midnight = _midnight(field(day, 1) if day else _USUAL_START)
        hour = _hours(field(time, 1)) if time else 0.0
        for line, value, form in ((day, midnight, "month/day/year"), (time, hour, "hours:minutes")):
            if line and np.isnan(value):
                raise self._inp.file.error(f"{line.name} cannot be {field(line, 1)}. Write {form}.", line.number)
        return midnight + hour


def beside(file: TextFile, name: str) -> Path:
    """The file that a SWMM file names. SWMM gives the system the name's bytes, whatever their code page."""
    as_bytes = name.encode(file.encoding).decode(errors="surrogateescape")
    paths = [file.path.parent / form for form in (name, name.replace("\\", "/"), as_bytes)]
    return next((path for path in paths if os.path.isfile(path)), paths[0])  # noqa: PTH113 - a name may be too long


def _rows(file: TextFile) -> Iterator[tuple[int, list[str]]]:
    for number, text in enumerate(file.lines, 1):
        yield number, text.partition(";")[0].split()


def _parse(file: TextFile, rows: Iterator[tuple[int, list[str]]], start: float) -> Series:
    """Each entry is a time and a value. A time counts from the last date given, or else from the start of the run."""
    hours: list[float] = []
    values: list[float] = []
    for number, tokens in rows:
        while tokens:
            entry = tokens[: 3 if _DATE.fullmatch(tokens[0]) else 2]
            tokens = tokens[len(entry) :]
            if len(entry) == 3:
                start = _midnight(entry[0])
            hour = start + _hours(entry[-2]) if len(entry) > 1 else np.nan
            value = value_of(entry[-1])
            if np.isnan(hour + value):
                fix = "Give an optional month/day/year, a time, and a number with a decimal point."
                raise file.error(f"'{' '.join(entry)}' is not an entry of a time series. {fix}", number)
            if hours and hour <= hours[-1]:
                raise file.error(f"the time of '{' '.join(entry)}' is not after the last. Put them in order.", number)
            if hours and hour - hours[0] > _LONGEST_YEARS * 365 * 24:
                raise file.error(f"this series lasts over {_LONGEST_YEARS} years. Check its dates.", number)
            hours.append(hour)
            values.append(value)
    if not hours:
        raise file.error("a time series has no entries. Add times and values.")
    return Series(np.array(hours), np.array(values))


@lru_cache(maxsize=64)
def _midnight(token: str) -> float:
    """The hour at which a date begins, or NaN."""
    if not (parts := _DATE.fullmatch(token)):
        return np.nan
    month, day, year = parts.groups()
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month.upper()) + 1
        return 24.0 * (date(int(year), number, int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan


def _hours(token: str) -> float:
    """From hours:minutes:seconds or decimal hours, or NaN."""
    if parts := _CLOCK.fullmatch(token):
        hours, minutes, seconds = map(int, parts.groups("0"))
        return hours + minutes / 60 + seconds / 3600
    return value_of(token)
