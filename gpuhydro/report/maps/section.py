"""What the long section through any pipe of a sewer is drawn from."""

from typing import Any

from gpuhydro.report.columns import key_for, split_key
from gpuhydro.report.profiles import branches, levels
from gpuhydro.report.wording import Json


def section(stored: Json) -> dict[str, Any] | None:
    """None unless the pipes have inverts."""
    pipes = stored["tables"].get("pipes", {})
    if "slope" not in pipes:
        return None
    length_key = key_for(pipes, "length")
    return {
        **{name: values.round(4).tolist() for name, values in levels(stored)._asdict().items()},
        "branches": branches(pipes["from"], pipes["to"], pipes[length_key]),
        "distance_label": f"Distance ({split_key(length_key)[1]})",
        "level_label": f"Level ({split_key(key_for(pipes, 'invert up'))[1]})",
    }
