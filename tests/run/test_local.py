from types import SimpleNamespace

import psutil
import pytest

from gpuhydro.core import memory
from gpuhydro.run import local

GB = 2**30


@pytest.mark.parametrize(
    ("quota", "limit", "free", "workers"),
    [("max 100000", "max", 64, 8), ("250000 100000", "max", 64, 3), ("max 1", 6 * GB, 64, 4), ("max 1", "max", 3, 2)],
)
def test_workers_fit_the_container_and_the_free_memory(quota, limit, free, workers, tmp_path, monkeypatch):
    (tmp_path / "cpu.max").write_text(quota)
    (tmp_path / "memory.max").write_text(str(limit))
    monkeypatch.setattr(local, "_CONTAINER_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(memory, "_CONTAINER_LIMIT", tmp_path / "memory.max")
    monkeypatch.setattr(local, "_cores", lambda: list(range(8)))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB, available=free * GB))
    assert local.capacity(None) == workers
