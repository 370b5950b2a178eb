import numpy as np
import pytest

from gpuhydro import InputError
from gpuhydro.files import text
from gpuhydro.files.epanet.inp import PipeEdit, with_pipes
from gpuhydro.files.epanet.network import read_network
from tests.support.networks import LINE


def saved(tmp_path, content):
    path = tmp_path / "réseau 1.inp"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return text.read_text(path)


def plus(sections):
    return LINE.replace("[OPTIONS]", f"{sections}\n[OPTIONS]")


@pytest.mark.parametrize(
    "content",
    [
        LINE.encode("utf-8-sig"),
        LINE.encode("utf-16"),
        LINE.replace("\n", "\r").encode() + b"\0" * 50,
        f"[TITLE]\nCafé\n{LINE}".encode("latin-1"),
        "[PIPES]\n1 R A 1000 300 130\n" + LINE.replace("1 R A 1000 300 130\n", ""),
        LINE.replace("A 10 20", "A 10 20 ;" + "long " * 500),
        LINE.replace("A 10 20", "A 10 40").replace("B 12 15", "B 12 30\n[DEMANDS]\nMULTIPLY .5"),
        plus("[CONTROL]\nLINK 2 CLOSED AT TIME 5\n[REACTION]\nGLOBAL BULK -1"),
        plus("[PATTERNS]\np" + " 3" * 399 + " 1\n[TIMES]\nPattern Start 399\n[OPTIONS]\nPattern p"),
        LINE.replace("A", "گره").replace("RESERVOIRS", "reservoirs").replace(" ", "\t").encode("utf-16"),
    ],
    ids=["marked", "utf-16", "padded", "latin-1", "order", "comment", "multiply", "headings", "pattern", "script"],
)
def test_every_form_reads_the_same(content, tmp_path):
    network = read_network(saved(tmp_path, content))
    assert network.nodes.demand == pytest.approx([0.02, 0.015, 0])
    assert network.links.diameter == pytest.approx([0.3, 0.2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (plus("[JUNCTIONS]\nX 0 1\nY 0 1\n[PIPES]\n3 X Y 1 100 100"), "node X, Y is cut off from every source"),
        (plus("[JUNCTIONS]\nlonely 0 1"), "lonely.*cut off from every source"),
        (plus("[STATUS]\n2 Closed"), "node B is cut off.*closed pipe"),
        (plus("2 R B 10 100 100"), "line 9.*duplicate"),
        (plus("3 R Z 10 100 100"), "line 9.*undefined node Z"),
        (plus("3 R B -10 100 100"), "line 9.*-10"),
        (plus("3 R B 10"), "line 9.*incomplete"),
        (LINE.replace("A 10 ", "A nan "), "elevation of node A"),
        (plus("[LEAKAGE]\n2 nan 0.1"), "leakage of node A"),
        (plus("[CURVES]\nc" + " 1.0" * 400), "line 10.*too long"),
        (plus("[PUMPS]\nlift R B POWER inf"), "power of pump lift|line 10"),
        (plus("[PUMPS]\nlift R B HEAD c\n[CURVES]\nc 1 5\nc 2 9"), "head must fall"),
        (plus("[CONDUITS]\nc A B 1 1 0 0"), "SWMM file"),
        ("not a network", "JUNCTIONS"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_cannot_be_solved_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(InputError, match=f"réseau 1.inp.*{message}"):
        read_network(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("4.5", "POWER 4.5"),
        ("39 33", "HEAD c\n[CURVES]\nc 33 39"),
        ("45 39 33 23 55", "HEAD c\n[CURVES]\nc 0 45\nc 33 39\nc 55 23"),
        ("45 39 33 23 55 60", "HEAD c\n[CURVES]\nc 0 45\nc 33 39\nc 55 23"),
    ],
)
def test_a_pump_in_older_syntax_is_the_same_pump(old, new, tmp_path):
    first, second = (read_network(saved(tmp_path, plus(f"[PUMPS]\nP R B {rest}"))).links for rest in (old, new))
    assert first.curves[2] == second.curves[2]


def test_a_file_cannot_make_epanet_write_another(tmp_path):
    sections = f"[REPORT]\nFile {tmp_path}/a\n[OPTIONS]\nHydraulics Save {tmp_path}/b\nMap {tmp_path}/c"
    read_network(file := saved(tmp_path, plus(sections)))
    assert list(tmp_path.iterdir()) == [file.path]


@pytest.mark.parametrize("tail", ["", " 0.5", " Open", " 0.5 Open"])
def test_edits_change_only_their_fields(tail, tmp_path):
    source = plus(f"3  R\tB 10 100 100{tail} ; café\n[STATUS]\n3 Open").replace("\n", "\r\n").encode("cp1252")
    file = saved(tmp_path, source)
    assert with_pipes(file, {"3": PipeEdit(250.5, 90)}) == source.replace(b"10 100 100", b"10 250.5 90")
    before, after = (read_network(one).links for one in (file, saved(tmp_path, with_pipes(file, {"3": PipeEdit(0)}))))
    assert after.closed.tolist() == [False, False, True]
    np.testing.assert_array_equal(after.minor_loss, before.minor_loss)
