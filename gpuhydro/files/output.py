"""Write a set of files whole or not at all, and never over an input."""

import errno
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from gpuhydro.errors import InputError

STAGING = ".writing-"


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot take these files. Call this before long work, so that none is lost."""
    fix = "Choose another folder."
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, so results cannot go inside it. {fix}")
        tempfile.TemporaryFile(dir=existing).close()
        kept = [path for path in inputs if path.exists()]
        for target in (folder.resolve() / name for name in names):
            if target.is_dir():
                raise InputError(f"{target}: this is a folder, where a result has to go. {fix}")
            if target.exists() and any(target.samefile(path) for path in kept):
                raise InputError(f"{target}: this input file would be overwritten by a result. {fix}")
    except OSError as error:
        raise cannot_write(folder, error) from None


def write_files(folder: Path, files: Mapping[str, bytes | Iterable[bytes]], inputs: Iterable[Path]) -> None:
    """Write every file under another name first, so that a full disk leaves earlier results as they were."""
    check_folder(folder, files, inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=STAGING, dir=folder) as staging:
            for number, content in enumerate(files.values()):
                with Path(staging, str(number)).open("wb") as stream:
                    stream.writelines([content] if isinstance(content, bytes) else content)
                    stream.flush()
                    os.fsync(stream.fileno())
            for parent in {(folder / name).parent for name in files}:
                parent.mkdir(exist_ok=True)
            for number, name in enumerate(files):
                Path(staging, str(number)).replace(folder / name)
    except OSError as error:
        raise cannot_write(folder, error) from None


def cannot_write(folder: Path, error: OSError) -> InputError:
    fix = "Make room." if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Choose another folder."
    return InputError(f"{folder}: cannot write here ({error.strerror}). {fix}")
