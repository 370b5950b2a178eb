import os
import stat
from pathlib import Path

import pytest

from gpuhydro import InputError
from gpuhydro.files import output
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


def test_files_are_made_with_ordinary_permissions_in_an_ordinary_folder(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()

    def mode(path):
        return stat.S_IMODE(path.stat().st_mode)

    def content():
        (staging,) = (tmp_path / "out").iterdir()
        yield str(mode(staging)).encode()

    write_files(tmp_path / "out", {"a": content(), "figures/b": b""}, [])
    assert int((tmp_path / "out/a").read_text()) == mode(tmp_path / "out/figures") == mode(tmp_path / "folder")
    assert mode(tmp_path / "out/a") == mode(tmp_path / "out/figures/b") == mode(tmp_path / "file")


def test_a_folder_that_denies_writing_is_refused_at_the_first_try(tmp_path, monkeypatch):
    tries = []

    def denied(path, *_):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denied)
    with pytest.raises(InputError, match=r"cannot write here \(Access is denied"):
        output.check_folder(tmp_path, ["a"], [])
    assert len(tries) == 1


@pytest.mark.parametrize("refusals", [2, 1000], ids=["by a virus scanner", "by a spreadsheet"])
def test_a_file_that_is_held_open_as_on_windows_loses_nothing(refusals, tmp_path, monkeypatch):
    def contents(folder):
        return [(folder / name).read_bytes() for name in "ab"]

    write_files(tmp_path, {"a": b"old", "b": b"old"}, [])
    held = iter(range(refusals))

    def move(source, target):
        if target == tmp_path / "b" and next(held, None) is not None:
            raise PermissionError(13, "The file is being used by another process")
        os.replace(source, target)  # noqa: PTH105
        return target

    monkeypatch.setattr(Path, "rename", move)
    monkeypatch.setattr(Path, "replace", move)
    monkeypatch.setattr(output, "_PAUSES", (0, 0, 0))
    if refusals == 2:
        write_files(tmp_path, {"a": b"new", "b": b"new"}, [])
        assert contents(tmp_path) == [b"new", b"new"]
        return
    with pytest.raises(InputError, match=r"b: .*another program has it open") as caught:
        write_files(tmp_path, {"a": b"new", "b": b"new"}, [])
    (unsaved,) = tmp_path.glob("unsaved-*")
    assert str(unsaved) in str(caught.value)
    assert (contents(tmp_path), contents(unsaved)) == ([b"old", b"old"], [b"new", b"new"])
