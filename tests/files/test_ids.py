"""An id is found whatever the code pages of the two files, and is never taken for another."""

from pathlib import Path

import pytest

from gpuhydro import InputError
from gpuhydro.files.ids import Ids
from gpuhydro.files.tables import read_table, table_bytes
from gpuhydro.files.text import Source, read_text
from gpuhydro.files.toml import read_toml

# Among them are letters that end in 0xA0 or 0x85, which look like spaces, and in 0x5C, a backslash.
NAMES = {
    "cp1250": ["Łódź", "ę1", "ć1", "č1"],
    "cp1251": ["Т1", "т1", "узел", "Ѓ"],
    "cp1252": ["é", "é\xa0", "A", "A\xa0", "A…", "œ"],
    "cp1253": ["κόμβος", "Α1"],
    "cp1256": ["لوله", "گره", "پ1"],
    "cp1257": ["ę1", "ź1", "ų1"],
    "cp874": ["ท่อ", "ท1"],
    "shift_jis": ["あ", "ｅ", "管あ", "表", "表n", "ソ1", "　1"],
    "gbk": ["节点", "管道1", "盃", "皡", "癨"],
    "big5": ["節點", "功", "許1"],
    "euc_kr": ["관로", "절점1"],
}


def network(names, page):
    return read_text(Source(Path("n.inp"), "\n".join(names).encode(page))).text.split("\n")


def table(raw):
    return read_table(Source(Path("t.csv"), raw), ["pipe"])


def typed(names, page):
    return table("".join(f"{name},1\n" for name in ["pipe", *names]).replace("pipe,1", "pipe,size").encode(page))


@pytest.mark.parametrize("page", NAMES)
def test_a_table_finds_the_ids_of_a_network(page):
    names = NAMES[page]
    order = list(range(len(names)))
    for ours, theirs in [(page, page), (page, "utf-8"), ("utf-8", page), (page, "utf-16")]:
        assert typed(names, theirs).positions("pipe", network(names, ours)).tolist() == order
    ids = network(names, page)
    assert [typed([name], page).positions("pipe", ids).item() for name in names] == order
    assert table(table_bytes({"pipe": ids, "size": order})).positions("pipe", ids).tolist() == order


@pytest.mark.parametrize("page", ["shift_jis", "gbk", "big5"])
def test_ids_that_a_table_defines_keep_their_last_byte(page):
    assert typed(NAMES[page], page).text("pipe") == network(NAMES[page], page)


@pytest.mark.parametrize("page", NAMES)
def test_a_problem_file_in_a_code_page_finds_them_too(page, tmp_path):
    names = NAMES[page]
    (tmp_path / "p.toml").write_bytes(("pipes = [" + ", ".join(f'"{name}"' for name in names) + "]").encode(page))
    known = Ids(network(names, page))
    assert [known.find(name) for name in read_toml(tmp_path / "p.toml").data["pipes"]] == list(range(len(names)))


def test_a_stray_byte_in_a_file_of_utf_8_hides_no_id():
    ids = read_text(Source(Path("n.inp"), "voilà\n".encode() + b";\xb0")).text.split("\n")
    assert Ids(ids[:1]).find("voilà") == 0


def test_a_no_break_space_that_is_only_padding_is_dropped():
    assert typed(["J1\xa0", "é\xa0"], "cp1252").positions("pipe", ["é", "J1"]).tolist() == [1, 0]
    assert typed(["J1\xa0", "é\xa0", "é"], "cp1252").text("pipe") == ["J1", "é", "é"]


@pytest.mark.parametrize(
    ("cell", "ids", "advice"),
    [
        ("è1", ["č1"], "Write ids exactly"),
        ("ę1", network(["ę1", "ć1"], "cp1250"), "Several ids.*UTF-8"),
        ("7", ["007"], "It has '007'.*as text"),
        ("7.0", ["7"], "It has '7'"),
        ("j1", ["J1"], "It has 'J1'"),
    ],
)
def test_a_likeness_is_no_match(cell, ids, advice):
    with pytest.raises(InputError, match=f"no pipe '{cell}'. {advice}"):
        typed([cell], "utf-8").positions("pipe", ids)
