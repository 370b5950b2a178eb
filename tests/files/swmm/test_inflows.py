"""The flows that are read from a SWMM file and written to it, against those of SWMM itself."""

import random
import re
from datetime import datetime, timedelta

import pytest

import gpuhydro
from tests.support.swmm import STREET, drafted, inflows_of, set_inflows, swmm_run

DIRECT = '[INFLOWS]\nM1 FLOW "" FLOW 1.0 1.0 120\n'
WEEKEND = f"""[DWF]
M1 FLOW 10 d h w
[PATTERNS]
d DAILY 0.7 1.2 1.2 1.2 1.2 1.2 0.7
h HOURLY {"0.5 " * 12}
h {"1.5 " * 12}
w WEEKEND {"0.4 " * 18}
w {"2.5 " * 6}
"""
START = datetime(2026, 1, 1, 6)


@pytest.mark.parametrize(
    ("more", "peak"),
    [
        (DIRECT, 125),
        (WEEKEND, 18),
        ("[DWF]\nM1 FLOW 10 h\n[PATTERNS]\nh HOURLY 0.5 0.5", 10),
        ("[DWF]\nM1 FLOW 10 d\n[PATTERNS]\nd DAILY 1 1 1 1 1 1 2 9", 20),
        (f"[DWF]\nM1 FLOW 10 w\n[PATTERNS]\nw WEEKEND {'0.5 ' * 24}", 10),
        ("[INFLOWS]\nM1 FLOW s FLOW 7 2 1\n[TIMESERIES]\ns 0 0 1 30 2 0", 66),
        ("[POLLUTANTS]\nFLOWERS MG/L 0 0 0 0\n[DWF]\nM1 FLOWERS 200", 5),
    ],
    ids=["direct", "weekend", "short pattern", "long pattern", "weekend alone", "series", "pollutant"],
)
def test_a_peak_by_hand(more, peak, tmp_path):
    draft = drafted(tmp_path, f"{STREET}{more}\n")
    assert inflows_of(tmp_path) == [peak, 3]
    assert not any("left out" in warning for warning in draft.warnings)
    assert swmm_run(tmp_path / "town.inp").peak_inflow[0] == pytest.approx(peak, rel=1e-5)


def test_a_series_that_rises_until_a_pattern_falls(tmp_path):
    """Just before 01:00 there are 10 x 3 and 20."""
    more = "[DWF]\nM1 FLOW 10 h\n[PATTERNS]\nh HOURLY 3 0 0\n[INFLOWS]\nM1 FLOW s\n[TIMESERIES]\ns 0 0 2 40\n"
    drafted(tmp_path, STREET + more)
    assert inflows_of(tmp_path) == [50, 3]


def random_series(rng):
    """Rows of a series that is level around each whole hour, so that steps of 15 minutes meet its peaks.

    The first row has a date if any has. Otherwise SWMM, reading a series' file twice, gives it the file's last date.
    """
    origin, rows, dated = START, [], rng.random() < 0.7
    hour = START + timedelta(hours=rng.randrange(1, 8000))
    for _ in range(rng.randint(1, 30)):
        value = f"{rng.uniform(-5, 40):.2f}"
        for moment in (hour - timedelta(minutes=15), hour + timedelta(minutes=15)):
            day = ""
            if dated and (not rows or rng.random() < 0.2):
                origin = moment.replace(hour=0, minute=0)
                day = moment.strftime(rng.choice(["%m/%d/%Y ", "%m-%d-%Y ", "%b-%d-%Y "]))
            hours, minutes = divmod((moment - origin) // timedelta(minutes=1), 60)
            time = rng.choice([f"{hours}:{minutes}", f"{hours:02}:{minutes}:00", str(hours + minutes / 60)])
            rows.append(f"{day}{time} {value}")
        hour += timedelta(hours=1)
    return rows


def random_sources(rng, folder):
    """Sections of patterns, series and inflows. Some lines repeat, and some patterns are short or long."""
    sections = {"PATTERNS": [], "TIMESERIES": [], "DWF": [], "INFLOWS": [], "POLLUTANTS": ["TSS MG/L 0 0 0 0"]}
    patterns = [f"p{at}" for at in range(6)]
    for name in patterns:
        factors = [f"{rng.uniform(0, 2):.2f}" for _ in range(rng.choice([3, 7, 12, 24, 24, 28]))]
        kind, cut = rng.choice(["MONTHLY", "DAILY", "HOURLY", "WEEKEND"]), rng.randrange(len(factors))
        sections["PATTERNS"] += [" ".join([name, kind, *factors[:cut]]), " ".join([name, *factors[cut:]])]
    rows = random_series(rng)
    sections["TIMESERIES"] += [" ".join(["inline", *rows[at : at + 3]]) for at in range(0, len(rows), 3)]
    sections["TIMESERIES"].append('apart FILE "gauge 1.dat"')
    (folder / "gauge 1.dat").write_text("\n".join(["; a comment", *random_series(rng), ""]))
    for node in rng.choices(["M1", "M2"], k=4):
        named = rng.choices([*patterns, '""'], k=rng.randint(0, 5))
        sections["DWF"] += [" ".join([node, "FLOW", f"{rng.uniform(-1, 20):.2f}", *named]), f"{node} TSS 300"]
    for node in rng.choices(["M1", "M2"], k=3):
        factors = [f"{rng.uniform(*span):.2f}" for span in ((0.5, 2), (-1, 2), (-5, 30))]
        words = [node, "FLOW", rng.choice(["inline", "apart", '""']), "FLOW", *factors, rng.choice(patterns)]
        sections["INFLOWS"] += [" ".join(words[: rng.choice([3, 6, 7, 8, 8])]), f'{node} TSS "" CONCEN 1 1 500']
    return [f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items()]


def respelt(rng, text):
    """The same file in other headings, letter case, quotes, padding, comments and line ends."""
    stems = {"[JUNCTIONS]": "[JUNC", "[XSECTIONS]": "[XSECT]", "[INFLOWS]": "[INFLOW_DATA]", "[DWF]": "[DWFS]"}
    lines = []
    for line in text.splitlines():
        first, *rest = re.findall(r'"[^"]*"|\S+', line)
        rest = [f'"{word}"' if '"' not in word and rng.random() < 0.1 else word for word in rest]
        words = [rng.choice([first, stems.get(first, first)]), *rest]
        words = [word if ".dat" in word else rng.choice([word, word.lower(), word.upper()]) for word in words]
        ending = rng.choice(["", "  ", " ;FLOW 99 [DWF]", "\n", "\n;; café"])
        lines.append(rng.choice(["", " ", "\t"]) + rng.choice([" ", "\t", "   "]).join(words) + ending)
    return "\n".join([*lines, ""]).replace("\n", rng.choice(["\n", "\r\n"])).encode(rng.choice(["utf-8", "cp1252"]))


@pytest.mark.parametrize("seed", range(30))
def test_peaks_are_those_of_a_year_in_swmm_however_the_file_is_spelt(seed, tmp_path):
    rng = random.Random(seed)
    unit = rng.choice(["LPS", "CFS", "GPM", "MLD"])
    options = "START_DATE 01/01/2026\nSTART_TIME 06:00\nEND_DATE 01/01/2027\nROUTING_STEP 900\nWET_STEP 1:00:00"
    sections = [*random_sources(rng, tmp_path), f"[OPTIONS]\nFLOW_UNITS {unit} ignored\n{options}\n"]
    rng.shuffle(sections)
    drafted(tmp_path, respelt(rng, STREET + "".join(sections)))
    with_sign = swmm_run(tmp_path / "town.inp").peak_inflow[:2]
    assert inflows_of(tmp_path) == pytest.approx([max(peak, 0) for peak in with_sign], rel=1e-5)


@pytest.mark.parametrize(
    ("inflows", "written", "note"),
    [
        ([125, 3], [125, 3], None),
        ([140, 3], [140, 3], "At node M1 the design's inflow is not"),
        ([125, 9], [125, 9], "At node M2"),
    ],
)
def test_the_written_file_has_each_flow_once(inflows, written, note, tmp_path):
    drafted(tmp_path, STREET + DIRECT)
    set_inflows(tmp_path, inflows)
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    ran = swmm_run(tmp_path / "out/network.inp")
    assert ran.peak_inflow[:2] == pytest.approx(written) and not any(ran.flooded)
    assert result.proven and DIRECT in (tmp_path / "out/network.inp").read_text()
    assert [one[: len(note)] for one in result.problem.notes] == ([note] if note else [])


def test_a_direct_inflow_that_the_table_moves_upstream_is_not_counted_twice(tmp_path):
    drafted(tmp_path, STREET + DIRECT.replace("M1", "M2"))
    set_inflows(tmp_path, [125, 3])
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert swmm_run(tmp_path / "out/network.inp").peak_inflow[:2] == pytest.approx([125, 3])
    assert "direct inflow at node M2" in result.problem.notes[-1]


def test_a_table_with_less_water_than_the_file_proves_nothing(run, tmp_path):
    drafted(tmp_path, STREET + DIRECT)
    set_inflows(tmp_path, [5, 3])
    ran = run("solve", tmp_path, "--json", "--out", tmp_path / "out")
    assert (ran.json["proven"], ran.json["optimum"]) == (False, None)
    assert "C1 is designed for 5 L/s, and the peak inflows above it come to 125 L/s" in ran.json["left_out"][0]
    assert "pipe C1, C2 cannot carry" in ran.err
    assert swmm_run(tmp_path / "out/network.inp").flooded[0]
    searched = gpuhydro.solve(tmp_path, "random", seeds=1, evaluations=2000)
    assert searched.best.cost == pytest.approx(ran.json["best"]["cost"]) and not searched.proven


def test_the_written_file_finds_a_series_from_its_own_folder(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/q.dat").write_text("0:00 0\n1:00 50\n2:00 0\n")
    drafted(tmp_path, STREET + "[INFLOWS]\nM1 FLOW q\n[TIMESERIES]\nq FILE data\\q.dat\n")
    gpuhydro.save(gpuhydro.solve(tmp_path), tmp_path / "out")
    ran = swmm_run(tmp_path / "out/network.inp")
    assert ran.peak_inflow[0] == pytest.approx(55, rel=1e-5) and not any(ran.flooded)
