"""However a file is spelt, its heads are those of EPANET reading it untouched, and a written file is the design."""

import random

import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.files.epanet.inp import PipeEdit, with_pipes
from gpuhydro.files.text import read_text
from gpuhydro.hydraulics.as_filed import simulate_file
from tests.support.networks import CATALOGUE, LINE, write_problem
from tests.support.paths import FAULTS
from tests.support.reference import epanet_on
from tests.support.spellings import IDS, spelt

SEEDS = range(40)


def as_bytes(ids, path):
    """Our ids, as the bytes that they have in the file."""
    encoding = read_text(path).encoding
    return [name.encode(encoding) for name in ids]


def heads_in_epanet(path):
    with epanet_on(path) as epanet:
        ids = [name.encode(errors="surrogateescape") for name in epanet.nodes]
        return dict(zip(ids, epanet.solve().head, strict=True))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_heads_are_those_of_epanet_reading_the_file_untouched(seed, tmp_path):
    (path := tmp_path / "n.inp").write_bytes(spelt(random.Random(seed)).raw)
    found = simulate_file(path)
    ours = dict(zip(as_bytes(found.network.nodes.ids, path), found.run.head[0], strict=True))
    assert ours == pytest.approx(heads_in_epanet(path), abs=1e-3)
    assert not found.notes


@pytest.mark.parametrize("seed", range(150))
def test_a_written_file_is_the_design_even_where_epanet_would_miscount_the_users(seed, tmp_path):
    rng = random.Random(seed)
    file = spelt(rng, padded=False)
    (path := tmp_path / "n.inp").write_bytes(file.raw)
    (tmp_path / "plain.inp").write_bytes(file.plain)
    text = read_text(path)
    last = file.ids["last"].encode(file.code_page).decode(text.encoding)
    sizes = {
        "1": 250,
        "2": 175.5,
        "4": rng.choice([0, 90]),
        "5": 110,
        "6": rng.choice([0, 70]),
        "last": rng.choice([0, 60]),
    }
    edits = {last if pipe == "last" else pipe: PipeEdit(size) for pipe, size in sizes.items()}
    (tmp_path / "written.inp").write_bytes(with_pipes(text, edits))

    with epanet_on(tmp_path / "plain.inp") as plain:
        for pipe, size in sizes.items():
            plain.call("setlinkvalue", plain.links.index(pipe) + 1, EN.EN_DIAMETER, size or 1e-3)
        expected = zip(plain.nodes, plain.solve().head, strict=True)
    expected = {file.ids.get(node, node).encode(file.code_page): head for node, head in expected}
    assert heads_in_epanet(tmp_path / "written.inp") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["quoted-id", "empty-pattern", "long-accented-id", "shift-jis-id"])
def test_the_reported_spellings_give_epanets_head(name, run):
    ran = run("simulate", FAULTS / f"{name}.inp", "--json")
    assert (ran.status, ran.err) == (0, "")
    assert list(ran.json["heads_m"].values())[1] == pytest.approx(58.575, abs=5e-4)


def test_an_id_that_is_too_long_is_refused_for_that(run):
    ran = run("simulate", FAULTS / "id-too-long.inp")
    assert ran.status == 2 and "line 3" in ran.err and "at most 31 bytes" in ran.err


@pytest.mark.parametrize(
    "text",
    [
        LINE.replace(" ", "\u00a0"),
        LINE.replace(" ", "\u00a0 "),
        LINE.replace("B 12 15", "B 12\u00a015"),
        LINE.replace("B 12 15", "B\u00a012 15"),
        LINE.replace("Units LPS", "Units\u00a0LPS"),
        LINE.replace("[PIPES]", "\u00a0[PIPES]\u00a0"),
        LINE.replace("2 A B 800 200 130", '"2" "A" "B" 800 200 130 0'),
        LINE.replace("B 12 15", '"B" 12 15'),
        LINE.replace("[OPTIONS]", "[PATTERNS]\n1" + " 3" * 59 + " 1\n[TIMES]\nPattern Start 59\n[OPTIONS]"),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_what_epanet_would_misread_is_named_and_written_so_that_it_does_not(text, encoding, tmp_path):
    (tmp_path / "clean.inp").write_text(LINE)
    path = write_problem(tmp_path)
    (tmp_path / "network.inp").write_bytes(text.encode(encoding))
    problem = gpuhydro.load_problem(path)
    found = problem.assess([3, 2])
    (tmp_path / "written.inp").write_bytes(problem.design_files(np.array([3, 2]), found)["network.inp"])
    assert heads_in_epanet(tmp_path / "written.inp") == heads_in_epanet(tmp_path / "clean.inp")
    assert (found.confirmed_by, found.on_mended_copy) == ("EPANET", False)
    assert ["EPANET may misread line" in note for note in problem.notes] == [True]


@pytest.mark.parametrize("code_page", ["cp1252", "cp1251", "cp850", "shift_jis", "gbk"])
def test_ids_keep_their_bytes_from_init_to_the_written_file(code_page, run, tmp_path):
    node, pipe, closed = IDS[code_page][:3]
    text = LINE.replace("B 12 15", f"{node} 45 15").replace("2 A B", f"{closed} R A 9 99 99 Closed\n{pipe} A {node}")
    (tmp_path / "n.inp").write_bytes(source := text.encode(code_page))
    assert run("init", tmp_path / "n.inp", "--out", tmp_path).status == 0
    (tmp_path / "catalogue.csv").write_text(CATALOGUE)
    problem = gpuhydro.load_problem(tmp_path)
    design = np.array([3, 3])
    for name, content in problem.design_files(design, problem.assess(design)).items():
        (tmp_path / name).write_bytes(content)
    assert (tmp_path / "network.inp").read_bytes() == source.replace(b"800 200", b"800 300")
    found = run("evaluate", tmp_path, tmp_path / "design.csv", "--json").json
    assert (found["confirmed_by"], found["on_mended_copy"]) == ("EPANET", False)
