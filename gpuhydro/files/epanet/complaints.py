"""EPANET's complaints about a file, with the line and what to change."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_DUPLICATE = 215
_FIXES = {
    201: "Check the line's keywords and the number of its values.",
    202: "Give a number in the allowed range, with a decimal point.",
    203: "Define the node, or correct its id.",
    204: "Define the link, or correct its id.",
    205: "Define the pattern, or correct its id.",
    206: "Define the curve, or correct its id.",
    207: "A pipe with a check valve takes no status or control, and a general-purpose valve no setting.",
    _DUPLICATE: "Give each node, and each link, an id of its own.",
    219: "Put a pipe between the valve and the tank or reservoir.",
    220: "Put a pipe between the two valves.",
    223: "An EPANET file needs a [JUNCTIONS] section with at least one junction.",
    224: "Add a reservoir or a tank.",
    225: "Its initial level must lie between its least and its greatest, and within its volume curve.",
    226: "Give it HEAD and a curve, or POWER and a number.",
    227: "Its head must fall as its flow rises.",
    230: "List its points from the least to the greatest.",
    234: "It is cut off from every source: connect it or remove it.",
    299: "Correct the heading, or remove the section.",
}


class Complaint(NamedTuple):
    """An error in EPANET's report."""

    code: int
    cause: str
    echo: bytes
    """The line at fault, as EPANET read it."""

    @property
    def message(self) -> str:
        return f"{self.cause} (EPANET error {self.code}). {_FIXES.get(self.code, 'Correct it and try again.')}"

    def line(self, lines: Sequence[tuple[int, bytes]]) -> int | None:
        """Its number, from the numbered lines that EPANET was given."""
        echo = _words(self.echo)
        numbers = [number for number, text in lines if echo and _words(text) == echo]
        if not numbers:
            return None
        return numbers[-1] if self.code == _DUPLICATE else numbers[0]


def first_complaint(report: bytes, failure: str, encoding: str) -> Complaint:
    """The first error in the report, or else the `failure` that the toolkit returned."""
    text = report + f"\n{failure}\n".encode()
    found = next(re.finditer(rb"Error (\d+): (.*)\n(.*)", text))
    cause = b" ".join(found[2].split()).rstrip(b":. ").decode(encoding, "replace")
    return Complaint(int(found[1]), cause.removesuffix(": section contents ignored"), found[3])


def _words(line: bytes) -> list[bytes]:
    """A rule's line is echoed without its quotes and padding."""
    return line.partition(b";")[0].replace(b'"', b"").split()
