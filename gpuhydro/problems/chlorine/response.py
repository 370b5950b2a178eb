"""The response matrix: under first-order decay, one run for each dose gives the residuals of every schedule."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.tiles import LANES
from gpuhydro.model.network import Floats
from gpuhydro.problems.chlorine.model import Dosing
from gpuhydro.problems.chlorine.transport import Transport

_PROBES_AT_ONCE = 2 * LANES  # one compiled shape serves any number of probes


class Response:
    """Residuals and grams as affine functions of the inputs: each dose as a share of its most, and each site's use.

    Using a site removes the file's own source there, so that has a column too.
    """

    def __init__(self, dosing: Dosing, transport: Transport) -> None:
        self._dosing = dosing
        doses = dosing.most_dose.size
        sites = len(dosing.boosters)
        quality = dosing.quality
        own = [node in quality.sources or (quality.reservoir[node] and quality.initial[node]) for node in dosing.sites]
        dropped = np.flatnonzero(own) if dosing.choose else np.zeros(0, int)
        # Probes: no doses with every site in use; each dose alone; each site that has a source, out of use.
        dose = np.eye(doses, 1 + doses + dropped.size, 1) * dosing.most_dose[:, None]
        used = np.ones((sites, dose.shape[1]), bool)
        used[dropped, 1 + doses + np.arange(dropped.size)] = False
        residual, grams = _in_float64(transport, dose, used)

        change = residual[..., 1:] - residual[..., :1]
        self.matrix: Floats = np.zeros((*change.shape[:2], doses + sites))
        """(hours, nodes, inputs)"""
        self.matrix[..., :doses] = change[..., :doses]
        self.matrix[..., doses + dropped] = -change[..., doses:]
        self.base = residual[..., 0] + change[..., doses:].sum(-1)
        self.grams: Floats = np.pad(grams[:, 1 : 1 + doses] - grams[:, :1], ((0, 0), (0, sites)))
        """(boosters, inputs)"""

    def watched_rows(self) -> tuple[Floats, Floats]:
        """`base` and `matrix` at the limits' hours and nodes, with one row for each pair."""
        base = self.base[-24:, self._dosing.watched]
        matrix = self.matrix[-24:, self._dosing.watched]
        return base.ravel(), matrix.reshape(base.size, -1)

    def inputs(self, dose: jax.Array, used: jax.Array) -> jax.Array:
        most_dose = self._dosing.most_dose.astype(dose.dtype)[:, None]
        return jnp.vstack([dose / most_dose, used.astype(dose.dtype)])


def _in_float64(transport: Transport, dose: Floats, used: np.ndarray) -> tuple[Floats, Floats]:
    """The residuals and grams of any number of probes, a tile at a time."""
    count = dose.shape[1]
    padding = ((0, 0), (0, -count % _PROBES_AT_ONCE))
    dose = np.pad(dose, padding, mode="edge")
    used = np.pad(used, padding, mode="edge")
    tiles = [slice(first, first + _PROBES_AT_ONCE) for first in range(0, count, _PROBES_AT_ONCE)]
    with jax.enable_x64(True):
        compiled = jax.jit(transport)
        found = [jax.device_get(compiled(dose[:, tile], used[:, tile])) for tile in tiles]
    residual = np.concatenate([tile.residual for tile in found], axis=-1)
    grams = np.concatenate([tile.grams for tile in found], axis=-1)
    return residual[..., :count], grams[..., :count]
