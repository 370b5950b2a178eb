from typing import Any

import pytest
from pydantic import Field

from gpuhydro import InputError
from gpuhydro.files.toml import Section, measured, read_toml
from gpuhydro.model.units import FLOW, LENGTH


class Load(Section):
    name: str | None = None
    demand: dict[str, float] | None = measured("demand", FLOW)
    nodes: list[Any] | None = None


class Plan(Section):
    network: str = ""
    depth: float | None = measured("depth", LENGTH)
    sizes: list[float] | None = measured("sizes", LENGTH)
    periods: int = 1
    crowns: bool = False
    settings: dict[str, Any] = Field(default_factory=dict)
    loads: list[Load] = Field(default_factory=list)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return read_toml(tmp_path / "p.toml")

    return read


def test_a_quoted_number_is_read_only_where_a_number_is_wanted(read):
    text = """```toml
    depth_mm = "1500"
    sizes_m = ["0.2", 0.3]
    periods = '4'
    settings = { scale = ["0.5", "8e-1"], rule = "best" }
    [[loads]]
    name = "2040"
    demand_lps = { 7 = "5" }
    nodes = ["007", 1.10, 1.1]
    ```"""
    plan = read(text).read(Plan)
    assert (plan.depth, plan.sizes, plan.periods) == (1.5, [0.2, 0.3], 4)
    assert plan.settings == {"scale": [0.5, 0.8], "rule": "best"}
    assert dict(plan.loads[0]) == {"name": "2040", "demand": {"7": 0.005}, "nodes": ["007", "1.10", "1.1"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('depth_m = "1,5"', "in quotes. Write a number"),
        ('depth_m = "1.5 m"', "in quotes. Write a number"),
        ('depth_m = "1e999"', "finite"),
        ('crowns = "true"', "in quotes. Write true or false"),
        ("[[loads]]\ndemand_lps = { 1.2 = 5 }", "id that has a dot in quotes"),
        ("[[loads]]\nperiods = 2", "line 2.*above the first"),
    ],
)
def test_a_fault_is_named(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text).read(Plan)


@pytest.mark.parametrize(("name", "encoding"), [("сеть", "cp1251"), ("表", "shift_jis"), ("café/net", "cp1252")])
def test_a_file_is_found_from_its_name_in_a_code_page(name, encoding, read, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(b"found")
    toml = read('network = "{}"'.format(name.replace("/", "\\\\")), encoding)
    assert toml.beside("network", toml.read(Plan).network).raw == b"found"


def test_a_backslash_that_became_an_escape_is_named(read):
    toml = read(r'network = "data\net.inp"')
    with pytest.raises(InputError, match="backslash"):
        toml.beside("network", toml.read(Plan).network)
