"""Damaged files give a result or a clear error, and oversized ones are refused before they use up memory."""

import re
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuhydro
from gpuhydro import InputError
from gpuhydro.files.formula import Formula, FormulaError
from gpuhydro.problems.starting import start
from tests.support.dosing import TOWN
from tests.support.networks import LINE, equipped, write_problem
from tests.support.sewers import COST, PUMP, SWMM, write_sewer

WORDS = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9" * 30,
    "1,5",
    "x",
    "۷",
    "\0",
    "true",
    "[]",
    "{}",
    "1979-05-27",
]
MARKS = [*"\"'[]{}=,;#\n\t.*()", "\ufeff", "\r"]
DAMAGE = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from(["swap", "insert", "copy", "cut"]), st.sampled_from(WORDS + MARKS)),
    min_size=1,
    max_size=2,
)
CHLORINE = """kind = "chlorine"
network = "network.inp"
periods = 2
duration_h = 48
bulk_decay_per_day = 0.5
[limits]
min_mg_l = 0.2
max_mg_l = 4
[[boosters]]
node = "R"
type = "concentration"
max_mg_l = 4
"""


def damaged(text, damage):
    tokens = re.findall(r"[\w.+-]+|\s+|.", text)
    for number, how, word in damage:
        places = [at for at, token in enumerate(tokens) if token.strip()] or [0]
        at = places[number * 7919 % len(places)]
        other = tokens[places[number % len(places)] :][:1]
        new = {"swap": [word], "insert": [word, *tokens[at : at + 1]], "copy": other, "cut": []}[how]
        tokens[at : None if how == "cut" else at + 1] = new
    return "".join(tokens)


def sizing(folder):
    limits = 'min_pressure_m = 30\nmax_velocity_m_s = 2\nper_node = "nodes.csv"\n'
    limits += '[[loads]]\nname = "fire"\nhour = 1\ndemand_multiplier = 2\nextra_demand_lps = { J2 = 5 }'
    write_problem(folder, equipped(0), limits=limits, top='pipes = ["P1", "P2"]', nodes="node,min_head_m\nJ1,40\n")


def chlorine(folder):
    (folder / "network.inp").write_text(TOWN)
    (folder / "problem.toml").write_text(CHLORINE)


def sewer(folder):
    write_sewer(folder, cost=COST + PUMP)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        *((sizing, name) for name in ("problem.toml", "network.inp", "catalogue.csv", "nodes.csv")),
        *((sewer, name) for name in ("problem.toml", "pipes.csv")),
        (chlorine, "problem.toml"),
    ],
)
@given(damage=DAMAGE)
def test_a_damaged_problem_loads_or_is_refused_by_file(write, name, damage, tmp_path_factory):
    write(folder := tmp_path_factory.mktemp("damaged"))
    (folder / name).write_text(damaged((folder / name).read_text(), damage), "utf-8")
    try:
        assert gpuhydro.load_problem(folder).space.variables > 0
    except InputError as error:
        assert str(folder) in str(error)


@pytest.mark.parametrize("text", [SWMM, equipped(0)], ids=["swmm", "epanet"])
@given(damage=DAMAGE)
def test_init_writes_a_whole_problem_or_nothing(text, damage, tmp_path_factory):
    path = tmp_path_factory.mktemp("damaged") / "n.inp"
    path.write_text(damaged(text, damage), "utf-8")
    try:
        draft = start(path, None, path.parent / "new")
    except InputError as error:
        assert str(path) in str(error) and list(path.parent.iterdir()) == [path]
    else:
        if not draft.to_do[0].startswith("Fill in"):
            assert gpuhydro.load_problem(path.parent / "new").space.variables > 0


@settings(max_examples=400)
@given(damage=DAMAGE)
def test_a_damaged_formula_is_a_number_or_is_refused(damage):
    try:
        formula = Formula(damaged("20 + 1.5*exp(D)**2 if D < 3 and D > 1 else max(D, 2) / sqrt(D)", damage), ["D"])
    except FormulaError as error:
        assert str(error)
    else:
        assert formula({"D": np.array([0.5, 2.0])}).shape == (2,)


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
import gpuhydro
from gpuhydro.cli import main
for command in sys.argv[1:]:
    sys.argv[1:] = command.split()
    try:
        main()
    except SystemExit as stopped:
        print(stopped.code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on memory")
@pytest.mark.slow
def test_input_past_each_limit_is_refused_under_a_memory_cap(tmp_path):
    with (tmp_path / "bytes.inp").open("wb") as stream:
        stream.truncate(200_000_001)
    (tmp_path / "lines.inp").write_text("\n" * 5_000_000 + LINE)
    (tmp_path / "links.inp").write_text(LINE.replace("[OPT", "p A B 1 1 1\n" * 200_000 + "[OPT"))
    (tmp_path / "conduits.inp").write_text(SWMM + "[CONDUITS]\n" + "p A B 1 1 0 0\n" * 200_000)
    (tmp_path / "rows.csv").write_text("pipe,from,to\n" + "p,a,b\n" * 200_001)
    (tmp_path / "cells.csv").write_text("," * 10_000_001)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "wide.xlsx")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(200_000_001))
    write_sewer(tmp_path / "long", cost=f'pipe = "{"D+" * 1000}D"')
    write_sewer(tmp_path / "deep", cost=f'pipe = "{"(" * 51}D{")" * 51}"')
    expected = {
        "simulate bytes.inp": "over 200 MB",
        "simulate lines.inp": "over 5,000,000 lines",
        "simulate links.inp": "over 200,000 links",
        "init conduits.inp": "over 200,000 links",
        "init rows.csv": "over 200,000 rows",
        "init cells.csv": "over 10,000,000 cells",
        "init wide.xlsx": "over 10,000,000 cells",
        "init packed.xlsx": "over 200 MB",
        "solve long": "2,000",
        "solve deep": "50",
        "solve hanoi --seeds 1000000": "GB of memory",
    }
    ran = subprocess.run([sys.executable, "-c", CAPPED, *expected], cwd=tmp_path, capture_output=True, text=True)
    assert ran.stdout.split() == ["2"] * len(expected), ran.stderr
    assert all(words in line for words, line in zip(expected.values(), ran.stderr.splitlines(), strict=True))
