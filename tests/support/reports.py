"""Results to draw."""

import json
import shutil

from tests.support.paths import DATA

MARKUP = "<img/src=x/onerror=alert(1)>"
SCRIPT = "</script><b>$x_1$"
FORMULA = "=1+cmd|'/c'!A1"
SHEET_XML = "<r><t>x</t></r>"
HOSTILE_TOWN = f"""[TITLE]
<script>alert(1)</script>
[JUNCTIONS]
{MARKUP} 10 20 day
007 12 15 day
{SHEET_XML} 8 5 day
[RESERVOIRS]
@{{x}}گره 60
[PIPES]
10 @{{x}}گره {MARKUP} 1000 300 130
{SCRIPT} {MARKUP} 007 800 200 130
{FORMULA} {SHEET_XML} 007 90 200 130
9 {MARKUP} {SHEET_XML} 600 200 130
[PATTERNS]
day 0.4 0.7 1 1.3 0.9 0.6 0.5
[COORDINATES]
@{{x}}گره 512000.25 4100000.5
{MARKUP} 513000.25 4100000.5
007 513800.25 4100300.5
{SHEET_XML} 513500.25 4099500.5
[VERTICES]
9 513000.25 4099500.5
[TIMES]
Duration 6
[OPTIONS]
Units LPS
[END]
"""


def released(name, folder):
    """A copy of a folder that the first release wrote."""
    return shutil.copytree(DATA / "stored" / "result-1" / name, folder / name)


def stored_in(folder):
    return json.loads((folder / "result.json").read_text("utf-8"))
