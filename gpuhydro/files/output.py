"""Write a set of files whole or not at all, and never over an input."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from gpuhydro.errors import InputError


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
        raise InputError(f"{folder}: cannot write here ({error.strerror}). {fix}") from None


def write_files(folder: Path, files: Mapping[str, bytes], inputs: Iterable[Path]) -> None:
    """Write every file under another name first, so that a full disk leaves earlier results as they were."""
    check_folder(folder, files, inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            for name, content in files.items():
                with Path(staging, name).open("wb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
            for name in files:
                Path(staging, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}). Choose another folder.") from None
