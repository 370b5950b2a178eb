"""From a tile of designs to what each link is made of, and what that costs."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import RowSums, column, take
from gpuhydro.core.spaces import Box, Choices
from gpuhydro.hydraulics.solver import Sizes
from gpuhydro.model.network import Floats, Links
from gpuhydro.problems.pipe_sizing.model import Catalogue, Sizing

_LEAST_REAL_SIZE = 0.05  # where a pipe may be left out, as a share of the smallest size: it passes almost no water
_Column = Callable[[Catalogue], Floats]


class Options:
    """The variables' tables of options. If `real`, a design holds diameters, and the tables are interpolated.

    `links` are those of the solver, which has more than the file where there are emitters.
    """

    def __init__(self, sizing: Sizing, links: Links, real: bool) -> None:
        self._sizing = sizing
        self._links = links
        variables = sizing.variables
        self._tables = list(dict.fromkeys(variable.options for variable in variables))
        self._table_of = np.array([self._tables.index(variable.options) for variable in variables])
        self.counts = np.array([variable.options.diameter.size for variable in variables], np.int32)
        self.space: Box | Choices = Choices(self.counts.tolist())
        if real:
            sizes = [_real_sizes(variable.options) for variable in variables]
            self.space = Box([own[0] for own in sizes], [own[-1] for own in sizes])

        self._is_sized = np.isin(np.arange(len(links.ids)), sizing.sized)
        self._variable_of = np.zeros(len(links.ids), np.int32)
        self._variable_of[sizing.sized] = sizing.variable_of
        self.length = np.bincount(sizing.variable_of, links.length[sizing.sized])
        """(variables,) the metres of pipe that each one sizes."""
        self._sized = sizing.sized
        self._over_links = RowSums(len(variables), sizing.variable_of, sizing.sized, np.ones(sizing.sized.size))

    def on_links(self, links: Links) -> "Options":
        """The same, for another solver."""
        return Options(self._sizing, links, real=isinstance(self.space, Box))

    def cost(self, designs: jax.Array) -> jax.Array:
        """(candidates,) from (variables, candidates) designs."""
        price = self.price(designs)
        return (price * column(self.length, price)).sum(0)

    def price(self, designs: jax.Array) -> jax.Array:
        """(variables, candidates) for a metre."""
        return self._listed(lambda table: table.price, designs)

    def sizes(self, designs: jax.Array) -> Sizes:
        """Every link's diameter and roughness."""
        real = isinstance(self.space, Box)
        chosen = designs if real else self._listed(lambda table: table.diameter, designs)
        diameter = self.by_link(chosen, self._links.diameter)
        own_roughness = jnp.asarray(column(self._links.roughness, diameter))
        if all(np.isnan(table.roughness).all() for table in self._tables):
            return Sizes(diameter, own_roughness)
        listed = self._listed(lambda table: np.nan_to_num(table.roughness), designs)
        keeps_own = self._listed(lambda table: np.isnan(table.roughness).astype(float), designs)
        none = np.zeros(len(self._links.ids))
        return Sizes(diameter, self.by_link(listed, none) + self.by_link(keeps_own, none + 1) * own_roughness)

    def by_link(self, by_variable: jax.Array, others: np.ndarray) -> jax.Array:
        """A row for every link: its variable's, or else its value in `others`."""
        rows = take(by_variable, self._variable_of)
        return rows if self._is_sized.all() else jnp.where(self._is_sized[:, None], rows, column(others, rows))

    def by_variable(self, by_link: jax.Array) -> jax.Array:
        """A row for each variable: the sum of its links'."""
        one_link_each = self._sized.size == self.counts.size
        return take(by_link, self._sized) if one_link_each else self._over_links(by_link)

    def positions(self, diameters: np.ndarray) -> np.ndarray:
        """(count, variables) real diameters as places among the options: 2.5 is half way from option 2 to option 3."""
        places = np.zeros(diameters.shape)
        for at, table in enumerate(self._tables):
            own = self._table_of == at
            places[:, own] = np.interp(diameters[:, own], _real_sizes(table), np.arange(table.diameter.size))
        return places

    def _listed(self, values_of: _Column, designs: jax.Array) -> jax.Array:
        """One column of the tables, at each variable's option. A choice past a table's end is its last."""
        real = jnp.result_type(float)
        columns = [values_of(table).astype(real) for table in self._tables]
        if isinstance(self.space, Box):
            pairs = zip(self._tables, columns, strict=True)
            curves = [jnp.interp(designs, table.diameter.astype(real), values) for table, values in pairs]
            return jnp.select([(self._table_of == at)[:, None] for at in range(len(curves))], curves)
        if len(columns) == 1:
            return take(columns[0], jnp.clip(designs, 0, columns[0].size - 1))
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)[self._table_of]
        return take(np.concatenate(columns), starts[:, None] + jnp.clip(designs, 0, self.counts[:, None] - 1))


def _real_sizes(table: Catalogue) -> Floats:
    sizes = table.diameter
    return sizes if sizes[0] > 0 else np.array([_LEAST_REAL_SIZE * sizes[:2].max(), *sizes[1:]])
