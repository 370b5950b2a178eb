import numpy as np
import pytest

from gpuhydro import InputError
from gpuhydro.files import text
from gpuhydro.files.inp import PipeEdit, with_pipes
from gpuhydro.files.network import read_network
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
    ],
    ids=["marked", "utf-16", "padded", "latin-1", "pipes first", "long comment"],
)
def test_every_form_reads_the_same(content, tmp_path):
    network = read_network(saved(tmp_path, content))
    assert network.nodes.demand == pytest.approx([0.02, 0.015, 0])
    assert network.links.diameter == pytest.approx([0.3, 0.2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (plus("[PUMPS]\nlift R B POWER 5"), "pump lift"),
        (plus("[VALVES]\nv9 A B 100 PRV 20"), "valve v9"),
        (plus("[EMITTERS]\nB 0.5"), "emitter at node B"),
        (plus("3 R B 10 100 100 0 CV"), "check valve in pipe 3"),
        (plus("[CONTROLS]\nLINK 2 CLOSED AT TIME 0"), "control on link 2"),
        (plus("[LEAKAGE]\n2 1 0"), "leakage in pipe 2"),
        (plus("[OPTIONS]\nDemand Model PDA"), "pressure-driven"),
        (plus("[JUNCTIONS]\nX 0 1\nY 0 1\n[PIPES]\n3 X Y 1 100 100"), "node X, Y is cut off from every source"),
        (plus("[JUNCTIONS]\nlonely 0 1"), "lonely.*cut off from every source"),
        (plus("[STATUS]\n2 Closed"), "node B is cut off.*closed pipe"),
        (plus("2 R B 10 100 100"), "line 9.*duplicate"),
        (plus("3 R Z 10 100 100"), "line 9.*undefined node Z"),
        (plus("3 R B -10 100 100"), "line 9.*-10"),
        (plus("3 R B 10"), "line 9.*incomplete"),
        (LINE.replace("A 10 ", "A nan "), "elevation of node A"),
        (plus("[PATTERNS]\np" + " 1.0" * 400), "too long"),
        ("not a network", "JUNCTIONS"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_cannot_be_solved_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(InputError, match=f"réseau 1.inp.*{message}"):
        read_network(saved(tmp_path, content))


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.inp").open("wb") as stream:
        stream.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over 200 MB"):
        text.read_text(tmp_path / "big.inp")


@pytest.mark.parametrize("tail", ["", " 0.5", " Open", " 0.5 Open"])
def test_edits_change_only_their_fields(tail, tmp_path):
    source = plus(f"3  R\tB 10 100 100{tail} ; café\n[STATUS]\n3 Open").replace("\n", "\r\n").encode("cp1252")
    file = saved(tmp_path, source)
    assert with_pipes(file, {"3": PipeEdit(250.5, 90)}) == source.replace(b"10 100 100", b"10 250.5 90")
    before, after = (read_network(one).pipes for one in (file, saved(tmp_path, with_pipes(file, {"3": PipeEdit(0)}))))
    assert after.closed.tolist() == [False, False, True]
    np.testing.assert_array_equal(after.minor_loss, before.minor_loss)
