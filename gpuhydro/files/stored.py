"""The format version that everything stored carries."""

from pathlib import Path
from typing import Any

from gpuhydro.errors import InputError

MANIFEST = "study.json"
"""The file that marks a folder as a study's."""


def check_format(content: Any, known: int, path: Path) -> None:
    """Refuse what a later release wrote, rather than misread it or take it for damage."""
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > known:
        raise InputError(f"{path}: it has format version {version}, and this release reads {known}. Upgrade gpuhydro.")
