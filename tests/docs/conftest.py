import shutil

import pytest

from tests.support.manual import ROOT


@pytest.fixture(autouse=True)
def as_in_a_clone(tmp_path, monkeypatch):
    """With one worker, since each would compile for itself."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpuhydro.run.spread.capacity", lambda workers: 1)
    monkeypatch.setattr("gpuhydro.studies.running.capacity", lambda workers: 1)
