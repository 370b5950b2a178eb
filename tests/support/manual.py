"""The commands, code and figures on the manual's pages."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
_NUMBER = r"-?\d[\d,]*(?:\.\d+)?"
_FIGURE = rf"(?<![\w.]){_NUMBER}"  # which the digits of an id are not


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def ran(*examples, **names):
    for example in examples:
        exec(example, names)
    return names


def number(text):
    return float(text.replace(",", ""))


def table(page, heading):
    """The rows, as lists of cells, of the table whose first column has this heading."""
    lines = re.search(rf"(?m)^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", text_of(page))[1].splitlines()
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def as_rounded(cell):
    """Equal to whatever rounds to this figure, give or take a hair."""
    return pytest.approx(number(cell), abs=0.6 * 10.0 ** -len(cell.partition(".")[2]))


def assert_printed(excerpt, printed, rel):
    """Each line of the excerpt is a line that was printed, with figures within `rel`. '...' stands for any words."""
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    for quoted in (" ".join(line.split()) for line in excerpt.splitlines()):
        words = (re.escape(part).replace(re.escape("..."), ".*") for part in re.split(_FIGURE, quoted))
        pattern = f"({_NUMBER})".join(words)
        found = [[*map(number, match.groups())] for line in lines if (match := re.fullmatch(pattern, line))]
        figures = pytest.approx([*map(number, re.findall(_FIGURE, quoted))], rel=rel)
        assert any(one == figures for one in found), f"The page has\n{quoted}\nbut this was printed:\n{printed}"
