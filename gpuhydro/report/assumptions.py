"""What a design was asked to meet, in words, for a reader who does not have the problem file."""

import re

from gpuhydro.report import wording
from gpuhydro.report.columns import split_key
from gpuhydro.report.wording import Json


def assumptions(stored: Json) -> dict[str, list[str]]:
    """By the tables of the problem file."""
    stated = stored.get("stated") or _recalled(stored["best"])
    topics = {
        _topic(section): [_in_words(key, value) for key, value in values.items()]
        for section, values in stated.items()
        if values
    }
    if "residuals" in stored["drawing"]:
        first, *_, last = stored["drawing"]["hours"]
        topics["Judged"] = [f"in hours {first:g} to {last:g}, the last day of the run"]
    return topics


def _topic(section: str) -> str:
    """One of a list of tables is stored as, say, "loads 2"."""
    return re.sub(r"s (\d+)$", r" \1", section).capitalize()


def _recalled(best: Json) -> Json:
    """Where a result does not hold what was stated, its checks show the limits."""
    checks = wording.one_of_each(best["tightest"] + best["violations"])
    bounds = {check["limit"]: check["bound"] for check in checks if check["bound"] is not None}
    return {"limits, where they are tightest": bounds}


def _in_words(key: str, value: object) -> str:
    name, unit = split_key(key)
    if isinstance(value, dict) and unit:  # by the ids of nodes
        return f"{name}: " + ", ".join(f"{_shown(own)} {unit} at {node}" for node, own in value.items())
    if isinstance(value, str) and " " in value.strip():  # a long list is only counted, in words
        unit = ""
    return f"{name}: {_shown(value)} {unit}".rstrip()


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, dict):
        return "; ".join(_in_words(key, own) for key, own in value.items())
    return f"{value:.7g}" if isinstance(value, float) else str(value)
