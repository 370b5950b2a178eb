"""Refuse a run that cannot fit, before it starts."""

import os

import jax

from gpuhydro.errors import InputError

_ASSUMED_BYTES = 16 * 2**30


def _host_bytes() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return _ASSUMED_BYTES


def require(needed: float, what: str, on_device: bool = False) -> None:
    """Raise unless `needed` bytes fit in the memory of the host, or of the default device."""
    limit = (jax.devices()[0].memory_stats() or {}).get("bytes_limit") if on_device else None
    available = limit or _host_bytes()
    if needed > available:
        raise InputError(
            f"{what} would need about {needed / 2**30:,.0f} GB of memory, and there are "
            f"{available / 2**30:,.0f} GB. Ask for fewer."
        )
