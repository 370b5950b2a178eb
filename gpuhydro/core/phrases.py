"""Counts and hours in words, for any message."""

from itertools import groupby

from gpuhydro.errors import listing


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_hours(hours: list[int]) -> str:
    return f"in {'hour' if len(hours) == 1 else 'hours'} {spans(hours)}"


def spans(numbers: list[int]) -> str:
    """Rising numbers, with each unbroken run as its two ends."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return listing([f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs], most=12)
