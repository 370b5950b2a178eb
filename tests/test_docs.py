import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(("page", "cost"), [("README.md", 6_081_087), ("docs/python.md", 25.695)])
def test_the_examples_run(page, cost, tmp_path, monkeypatch):
    """The last example's answer is Hanoi's best known cost, or 6 pi (5 / pi)^(2/3) for the tank."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert names["result"].best.cost == pytest.approx(cost, rel=1e-3)


@pytest.mark.usefixtures("no_figures")
def test_the_study_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpuhydro.studying.capacity", lambda workers: 1)
    names = {"climber": "random"}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs/studies.md").read_text("utf-8"), re.DOTALL)[0], names)
    assert [row["runs"] for row in names["study"].summary] == [20, 20, 20]
