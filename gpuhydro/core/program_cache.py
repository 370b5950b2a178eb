"""Keep traced programs between commands. JAX's own cache keeps compiled code, but must trace a program to find it."""

import hashlib
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
from jax import export

from gpuhydro.core.defaults import TRACED_FOLDER
from gpuhydro.core.tiles import on_cpu

T = TypeVar("T")

_MAX_BYTES = 2**27
_MAX_LOADED = 64
_SUFFIX = ".traced"
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax", "epanet-plus")  # whose work ends up in a program
_loaded: dict[str, tuple[Callable[..., Any], Any]] = {}


def recipe_of(*parts: object) -> bytes | None:
    """What stands for these built-in objects in a later command, or None if no programs are kept."""
    if not (os.environ.get(TRACED_FOLDER) and on_cpu()):
        return None
    try:
        return hashlib.sha256(pickle.dumps(parts)).digest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return None


def kept(recipe: bytes | None, name: str, make: Callable[[], T]) -> T:
    """What `make` returns, or returned to an earlier command with the same recipe and the same code."""
    if recipe is None:
        return make()
    digest = hashlib.sha256(_installation() + recipe + name.encode()).hexdigest()
    path = Path(os.environ[TRACED_FOLDER], digest + _SUFFIX)
    with suppress(OSError, zlib.error):  # zlib has a checksum, so a damaged file is made again
        value = pickle.loads(zlib.decompress(path.read_bytes()))
        path.touch()
        return cast(T, value)
    value = make()
    with suppress(OSError):
        _write(path, zlib.compress(pickle.dumps(value), level=1))
    return value


def call(
    recipe: bytes, name: str, function: Callable[..., T], *arguments: Any, options: dict[str, Any] | None = None
) -> T:
    """`jit(function)(*arguments)` with these compiler `options`, by a program that is `kept`."""
    leaves, structure = jax.tree.flatten(arguments)
    signature = f"{name} {recipe.hex()} {structure} {[jax.typeof(leaf) for leaf in leaves]} {jax.enable_x64.value}"
    if signature not in _loaded:
        program, returned = kept(recipe, signature, lambda: _exported(function, structure, leaves))
        if len(_loaded) >= _MAX_LOADED:
            _loaded.clear()
        _loaded[signature] = jax.jit(export.deserialize(program).call, compiler_options=options), returned
    compiled, returned = _loaded[signature]
    return cast(T, jax.tree.unflatten(returned, compiled(*leaves)))


def _exported(function: Callable[..., Any], structure: Any, leaves: list[Any]) -> tuple[bytearray, Any]:
    """The program, on flat lists of arrays, and the structure of what it returns."""
    structures = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        results, returned = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        structures.append(returned)
        return results

    return export.export(jax.jit(flat))(*leaves).serialize(), structures[0]


@cache
def _installation() -> bytes:
    """It changes with any source file of this package, the libraries' versions, and JAX's settings."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    files = [(str(path), (status := path.stat()).st_size, status.st_mtime_ns) for path in sources]
    versions = [metadata.version(name) for name in _LIBRARIES]
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith("JAX_"))
    settings = [(name, value) for name, value in settings if name != "JAX_PLATFORMS"]  # which only workers have
    return repr((files, versions, settings)).encode()


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, and then drop the files that were used longest ago if there are too many."""
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=_SUFFIX, delete=False) as file:
        file.write(content)
    Path(file.name).replace(path)
    held = 0
    for other in sorted(path.parent.glob(f"*{_SUFFIX}"), key=lambda other: -other.stat().st_mtime):
        held += other.stat().st_size
        if held > _MAX_BYTES:
            other.unlink()
