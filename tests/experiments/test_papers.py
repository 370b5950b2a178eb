"""Each reproduction's quick mode, which checks its script and not its findings."""

import runpy
import sys
import tomllib
from pathlib import Path

import pytest

from gpuhydro.studies.definition import define

ROOT = Path(__file__).parents[2]
ROWS = {
    "afshar_sotoodeh": ["| two-pipes | 14,785.115 | 14,785.092 | 2 of 2 |", "| kerman | slopes | 77,736 | 2 of 2 |"],
    "fast_messy_ga": ["| two-loop | fmga | 419,000 | 2 of 2 |", "| Consultant | 1,403,871,045 |"],
    "mansouri_khanjani": ["| kerman-by-cover | feasible-directions | 83,116 | 2 of 2 |", "is 77,408.03."],
    "moeini": ["| kerman | ant-system, diameters | 78,308 | 2 of 2 |", "`max_velocity_ft_s` at 14"],
    "tabesh": ["| three-source-2 | 2 | 4 | None is feasible |", "| three-source-constant | 3 | 1 | 6,332.1 |"],
}


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("paper", ROWS)
@pytest.mark.slow
def test_the_quick_mode_prints_its_tables(paper, tmp_path, monkeypatch, capsys):
    script = ROOT / "experiments" / "papers" / f"{paper}.py"
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    for row in ROWS[paper]:
        assert row in printed


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*/*.toml")), ids=lambda path: path.stem)
def test_each_whole_study_file_is_valid_and_has_100_seeds(path):
    plan = tomllib.loads(path.read_text("utf-8"))
    if "kind" not in plan:
        jobs = define(path if "problems" in plan else plan | {"problems": ["three-source"]}).jobs
        assert min(len(job.variant.seeds) for job in jobs) >= 100
