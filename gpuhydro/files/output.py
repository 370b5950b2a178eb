"""Write a set of files whole or not at all, and never over an input.

`tempfile` is of no use in a folder of the user's. On Windows it takes a refusal by an access control list for a clash
of names, and tries again almost for ever. Its folders admit only their owner, as do the files moved out of them.
"""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from gpuhydro.errors import InputError

STAGING = ".writing-"
_UNSAVED = "unsaved-"
_PAUSES = (0.05, 0.2, 0.75)  # seconds: on Windows, virus scanners and indexers hold a new file for a moment


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot take these files. Call this before long work, so that none is lost."""
    fix = "Choose another folder."
    try:
        existing = next((path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)), None)
        if existing is None:
            raise InputError(f"{folder}: there is no such drive or share. {fix}")
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, so results cannot go inside it. {fix}")
        try_writing(existing)
        kept = [path for path in inputs if path.exists()]
        for target in (folder.resolve() / name for name in names):
            if target.is_dir():
                raise InputError(f"{target}: this is a folder, where a result has to go. {fix}")
            if target.exists() and any(target.samefile(path) for path in kept):
                raise InputError(f"{target}: this input file would be overwritten by a result. {fix}")
    except OSError as error:
        raise cannot_write(folder, error) from None


def try_writing(folder: Path) -> None:
    """Raise `OSError` unless a folder can be made in this one. `os.access` ignores Windows's access control lists."""
    shutil.rmtree(_new_staging(folder), ignore_errors=True)


def write_files(folder: Path, files: Mapping[str, bytes | Iterable[bytes]], inputs: Iterable[Path]) -> None:
    """Write every file in another place first, so that a full disk leaves earlier results as they were."""
    check_folder(folder, files, inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = _new_staging(folder)
        try:
            for name, content in files.items():
                _write(staging / name, content)
            _put_in_place(staging, folder, list(files))
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise cannot_write(folder, error) from None


def cannot_write(folder: Path, error: OSError) -> InputError:
    fix = "Make room." if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Choose another folder."
    return InputError(f"{folder}: cannot write here ({error.strerror}). {fix}")


def _new_staging(folder: Path) -> Path:
    staging = folder / f"{STAGING}{secrets.token_hex(4)}"
    staging.mkdir()
    return staging


def _write(path: Path, content: bytes | Iterable[bytes]) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as stream:
        stream.writelines([content] if isinstance(content, bytes) else content)
        stream.flush()
        os.fsync(stream.fileno())


def _put_in_place(staging: Path, folder: Path, names: list[str]) -> None:
    """Windows replaces no file that a program has open. The new files are then kept beside the old ones."""
    targets = [folder / name for name in names]
    for target in targets:
        target.parent.mkdir(exist_ok=True)
    try:
        # Moving a file onto itself changes nothing, and fails if it is open: so no set is left half replaced.
        for target in filter(Path.exists, targets):
            _patiently(target.rename, target)
        for name, target in zip(names, targets, strict=True):
            _patiently((staging / name).replace, target)
    except PermissionError:
        unsaved = staging.rename(folder / staging.name.replace(STAGING, _UNSAVED))
        raise InputError(
            f"{target}: this cannot be replaced, as another program has it open or it is protected. "
            f"Close it, and move the new files here from {unsaved}."
        ) from None


def _patiently(move: Callable[[Path], Path], target: Path) -> None:
    for pause in _PAUSES:
        try:
            move(target)
            return
        except PermissionError:
            time.sleep(pause)
    move(target)
