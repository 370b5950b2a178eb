import os

import pytest

from gpuhydro import InputError
from gpuhydro.files.output import write_files


def test_a_failing_write_leaves_earlier_files_as_they_were(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": b"old", "b": b"old"}, [])
    calls = []

    def full_at_the_second_file(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_at_the_second_file)
    with pytest.raises(InputError, match="No space left"):
        write_files(tmp_path, {"a": b"new", "b": b"new"}, [])
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old", "b": b"old"}


@pytest.mark.parametrize("route", ["in", "link", "in/new/.."])
def test_an_input_is_never_overwritten(route, tmp_path):
    write_files(tmp_path / "in", {"a": b"mine"}, [])
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(InputError, match="input file would be overwritten"):
        write_files(tmp_path / route, {"a": b"result"}, [tmp_path / "in" / "a"])
    assert (tmp_path / "in" / "a").read_bytes() == b"mine"
