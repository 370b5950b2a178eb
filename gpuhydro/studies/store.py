"""A study's folder: its manifest, and its runs in chunks that are each written whole or not at all."""

import io
import json
import logging
import re
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from gpuhydro.errors import InputError
from gpuhydro.files.output import STAGING, cannot_write, write_files
from gpuhydro.files.stored import MANIFEST as MANIFEST
from gpuhydro.files.stored import check_format
from gpuhydro.run.scheduler import ChunkResult
from gpuhydro.studies.manifest import FORMAT_VERSION, Manifest

CHUNKS = "chunks"
"""The folder that has a folder of chunks for each job."""
_CHUNK_FORMAT = 1  # its times, its budget and its fronts are additions, which a reader may lack or pass over
_ARRAYS = {"costs", "violations", "evaluations", "designs", "history", "found"}
_FRONT_ARRAYS = {"front_sizes", "front_points", "front_designs"}  # the last two join the fronts of all its seeds
_NAME = re.compile(r"(\d+)-(\d+)\.npz")
_log = logging.getLogger(__name__)


class Part(NamedTuple):
    """A sound chunk, and the seeds to take from it."""

    path: Path
    seeds: range
    rows: slice
    about: dict[str, Any]

    def read(self, *names: str) -> list[np.ndarray]:
        """Arrays with a row for each seed."""
        with np.load(io.BytesIO(_read(self.path)), allow_pickle=False) as arrays:
            return [arrays[name][self.rows] for name in names]

    def fronts(self, name: str) -> list[np.ndarray]:
        """For each seed, the "points" or the "designs" of its front."""
        with np.load(io.BytesIO(_read(self.path)), allow_pickle=False) as arrays:
            ends = np.cumsum(arrays["front_sizes"])
            return np.split(arrays[f"front_{name}"], ends[:-1])[self.rows]

    def seconds(self) -> np.ndarray:
        """Each seed's time. NaN if the chunk was stored without."""
        try:
            return self.read("seconds")[0]
        except KeyError:
            return np.full(len(self.seeds), np.nan)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other processes. The system frees the lock of a process that is killed."""
        lock = FileLock(self.folder / ".lock", timeout=0)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"{self.folder}: another process is using this study. Wait for it to end.") from None
        except NotImplementedError:  # some shared disks of clusters are mounted without locks
            _log.warning("%s: this disk has no locks. Let only one process use the study at a time.", self.folder)
        except OSError as error:
            raise cannot_write(self.folder, error) from None
        try:
            for half_written in [*self.folder.glob(f"{STAGING}*"), *self.folder.glob(f"{CHUNKS}/*/{STAGING}*")]:
                shutil.rmtree(half_written, ignore_errors=True)
            yield
        finally:
            lock.release()

    def manifest(self) -> Manifest | None:
        """None if it is missing or damaged."""
        path = self.folder / MANIFEST
        raw = _read(path) if path.exists() else b""
        try:
            content = json.loads(raw)
        except (ValueError, RecursionError):
            return None
        check_format(content, FORMAT_VERSION, path)
        try:
            return Manifest.model_validate(content)
        except ValueError:
            return None

    def write_manifest(self, manifest: Manifest) -> None:
        write_files(self.folder, {MANIFEST: json.dumps(manifest.as_json(), indent=1).encode()}, [])

    def write(self, key: str, done: ChunkResult, budget: int | None = None) -> None:
        runs = done.results
        about = {
            "format_version": _CHUNK_FORMAT,
            "key": key,
            "device": done.device,
            "hardware": done.hardware,
            "versions": done.versions,
            "seconds": done.seconds,
            "budget": budget,
        }
        of_fronts: dict[str, Any] = {}
        if fronts := [run.front for run in runs if run.front is not None]:
            about["fronts"] = True
            of_fronts["front_sizes"] = np.array([len(front) for front in fronts], np.int64)
            of_fronts["front_points"] = np.concatenate([front.points for front in fronts])
            of_fronts["front_designs"] = np.concatenate([front.designs for front in fronts])
        stream = io.BytesIO()
        np.savez_compressed(
            stream,
            about=np.frombuffer(json.dumps(about).encode(), np.uint8),
            seeds=np.array([run.seed for run in runs], np.int64),
            costs=np.array([run.cost for run in runs], np.float64),
            violations=np.array([run.violation for run in runs], np.float64),
            evaluations=np.array([run.evaluations for run in runs], np.int64),
            seconds=np.array([run.seconds for run in runs], np.float64),
            designs=np.array([run.design for run in runs]),
            history=np.array([run.history for run in runs], np.float64),
            found=np.array([run.found for run in runs], np.int64),
            **of_fronts,
        )
        write_files(self.folder / CHUNKS / key, {f"{runs[0].seed}-{runs[-1].seed}.npz": stream.getvalue()}, [])

    def has_runs(self, key: str) -> bool:
        return any((self.folder / CHUNKS / key).glob("*.npz"))

    def budget(self, key: str) -> int | None:
        """The evaluations that the runs stored under this key were allowed, if a sound chunk says so."""
        abouts = (_inspect(path, key, range(first, last + 1)) for first, last, path in self._chunks(key))
        return next((about.get("budget") for about in abouts if about), None)

    def _chunks(self, key: str) -> list[tuple[int, int, Path]]:
        """In order, each with its first and last seed."""
        paths = (self.folder / CHUNKS / key).glob("*.npz")
        return sorted((int(ends[1]), int(ends[2]), path) for path in paths if (ends := _NAME.fullmatch(path.name)))

    def parts(self, key: str, wanted: range, discard: bool = False) -> list[Part]:
        """The stored seeds among those wanted, in order and each once. Damaged chunks are passed over."""
        parts = []
        reached = wanted.start
        for first, last, path in self._chunks(key):
            if not (seeds := range(max(first, reached), min(last + 1, wanted.stop))):
                continue
            if about := _inspect(path, key, range(first, last + 1)):
                parts.append(Part(path, seeds, slice(seeds.start - first, seeds.stop - first), about))
                reached = seeds.stop
            else:
                _log.warning("%s is damaged. Its runs %s.", path, "are made again" if discard else "are left out")
                if discard:
                    with suppress(OSError):  # one that stays is passed over again
                        path.unlink()
        return parts


def gaps(wanted: range, held: Sequence[range]) -> list[range]:
    """The seeds that are in none of `held`, which may overlap."""
    missing = []
    reached = wanted.start
    for seeds in sorted(held, key=lambda seeds: seeds.start):
        missing.append(range(reached, min(seeds.start, wanted.stop)))
        reached = max(reached, seeds.stop)
    return [seeds for seeds in (*missing, range(reached, wanted.stop)) if seeds]


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _inspect(path: Path, key: str, seeds: range) -> dict[str, Any] | None:
    """What a chunk says of itself, or None if it fails its checksums or is not what its name says."""
    stream = io.BytesIO(_read(path))
    try:
        if zipfile.ZipFile(stream).testzip():
            return None
        stream.seek(0)
        with np.load(stream, allow_pickle=False) as arrays:
            about = json.loads(arrays["about"].tobytes())
            check_format(about, _CHUNK_FORMAT, path)
            needed = _ARRAYS | _FRONT_ARRAYS if about.get("fronts") else _ARRAYS
            stored = arrays["seeds"].tolist()
            as_named = about["key"] == key and len(stored) == len(seeds) and stored[0] == seeds[0]
            return about if as_named and needed <= set(arrays) else None
    except InputError:
        raise
    except Exception:  # zipfile, zlib and NumPy each have their own ways to fail
        return None
