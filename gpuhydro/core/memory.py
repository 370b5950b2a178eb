"""Refuse a run that cannot fit, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

import jax

from gpuhydro.errors import InputError

_ASSUMED_BYTES = 16 * 2**30


def host_bytes() -> int:
    """The memory of this machine, or what this container or process may use of it."""
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return _ASSUMED_BYTES
    with suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    import resource  # Windows has none

    capped = resource.getrlimit(resource.RLIMIT_AS)[0]
    return size if capped == resource.RLIM_INFINITY else min(size, capped)


def require(needed: float, what: str, on_device: bool = False) -> None:
    """Raise unless `needed` bytes fit in the memory of the host, or of the default device."""
    limit = (jax.devices()[0].memory_stats() or {}).get("bytes_limit") if on_device else None
    available = limit or host_bytes()
    if needed > available:
        raise InputError(
            f"{what} would need about {needed / 2**30:,.0f} GB of memory, and there are "
            f"{available / 2**30:,.0f} GB. Ask for fewer."
        )
