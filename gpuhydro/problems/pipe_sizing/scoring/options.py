"""From a tile of designs to what each link is made of, and what that costs."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.reductions import total
from gpuhydro.core.rows import RowSums, column, look_up, stored, take
from gpuhydro.core.spaces import Box, Choices
from gpuhydro.hydraulics.headloss import Sizes
from gpuhydro.model.network import HAIR, Floats, Links, Network
from gpuhydro.problems.pipe_sizing import equivalent
from gpuhydro.problems.pipe_sizing.menus import Variable
from gpuhydro.problems.pipe_sizing.model import Sizing

_LEAST_REAL_SIZE = 0.05  # where a pipe may be left out, as a share of the smallest size: it passes almost no water
_LEAST_STEP = 1e-4  # the share by which one real size must be above the last, for float32 to tell them apart


class _Tables:
    """A table of values for each row. Rows with equal tables share one."""

    def __init__(self, tables: Sequence[Floats]) -> None:
        distinct = {table.tobytes(): table for table in tables}
        starts = dict(zip(distinct, np.cumsum([0, *map(len, distinct.values())]), strict=False))
        self._values = np.concatenate(list(distinct.values()))
        self._starts = np.array([[starts[table.tobytes()]] for table in tables], np.int32)
        self._last = np.array([[table.size - 1] for table in tables], np.int32)

    def __call__(self, choice: jax.Array) -> jax.Array:
        """At (rows, candidates) places. A choice past a table's end is its last, and a real one is interpolated."""
        values = self._values.astype(jnp.result_type(float))
        if jnp.issubdtype(choice.dtype, jnp.floating):
            below = jnp.clip(choice.astype(jnp.int32), 0, np.maximum(self._last - 1, 0))
            return self(below) + (choice - below) * (self(below + 1) - self(below))
        if not self._starts.any():
            return look_up(values, choice)
        return take(values, self._starts + jnp.clip(choice, 0, self._last))


class Options:
    """The variables' menus, as tables. If `real`, a design holds diameters, and the tables are interpolated.

    Where a pipe can be other than replaced, its real diameter is that of one pipe which would carry as much.
    `links` are those of the solver, which has more than the file where there are emitters.
    """

    def __init__(self, sizing: Sizing, links: Links, real: bool) -> None:
        self._sizing = sizing
        self._links = links
        self._real = real
        variables = sizing.variables
        self.counts = np.array([variable.options.action.size for variable in variables], np.int32)
        self.space: Box | Choices = Choices(self.counts.tolist())
        if real:
            self._knots = [_knots(sizing.network, variable) for variable in variables]
            self.space = Box([_real_sizes(own)[0] for own in self._knots], [own[-1] for own in self._knots])

        self._sized = sized = sizing.sized
        self._is_sized = np.isin(np.arange(len(links.ids)), sized)
        self._row_of = np.zeros(len(links.ids), np.int32)
        self._row_of[sized] = np.arange(sized.size)
        self.length = np.bincount(sizing.variable_of, links.length[sized])
        """(variables,) the metres of pipe that each one sizes."""
        self._over_links = RowSums(len(variables), sizing.variable_of, sized, np.ones(sized.size))
        self._prices = _Tables([_mean_price(variable, links) for variable in variables])
        self._tabulate()

    def _tabulate(self) -> None:
        """Set the tables that have a row for each sized link."""
        sizing = self._sizing
        diameters = []
        roughnesses = []
        duplicates = []
        of_duplicates = []
        for link, menu in zip(sizing.sized.tolist(), sizing.menus, strict=True):
            own = self._links.roughness[link]
            new = np.where(np.isnan(menu.roughness), own, menu.roughness)
            as_one_pipe = self._real and not menu.only_replaces
            diameters.append(equivalent.pipe_diameter(sizing.network, link, menu) if as_one_pipe else menu.diameter)
            roughnesses.append(np.where(menu.is_pair | as_one_pipe, own, new))
            duplicates.append(np.where(menu.is_pair, menu.size, 0))
            of_duplicates.append(new)
        self._diameters = _Tables(diameters)
        keeps_roughness = all(np.isnan(menu.roughness[~menu.is_pair]).all() for menu in set(sizing.menus))
        self._roughnesses = None if keeps_roughness else _Tables(roughnesses)
        self._duplicates = None
        if sizing.has_pairs and not self._real:
            self._duplicates = (_Tables(duplicates), _Tables(of_duplicates))

    def on_links(self, links: Links) -> "Options":
        """The same, for another solver."""
        return Options(self._sizing, links, self._real)

    def cost(self, designs: jax.Array) -> jax.Array:
        """(candidates,) from (variables, candidates) designs."""
        price = self.price(designs)
        return total(price * column(self.length, price), 0)

    def price(self, designs: jax.Array) -> jax.Array:
        """(variables, candidates) for a metre."""
        return self._prices(self._places(designs))

    def sizes(self, designs: jax.Array) -> Sizes:
        """Of every link."""
        links = self._links
        choice = take(self._places(designs), self._sizing.variable_of)
        if self._real and not self._sizing.reinforces:
            diameter = self.by_link(designs, links.diameter)
        else:
            diameter = stored(self._spread(self._diameters(choice), links.diameter))
        roughness = jnp.asarray(column(links.roughness, diameter))
        if self._roughnesses is not None:
            roughness = self._spread(self._roughnesses(choice), links.roughness)
        if self._duplicates is None:
            return Sizes(diameter, roughness)
        second_diameter, second_roughness = (table(choice) for table in self._duplicates)
        none = np.zeros(len(links.ids))
        duplicate = Sizes(self._spread(second_diameter, none), self._spread(second_roughness, links.roughness))
        return Sizes(diameter, roughness, duplicate)

    def by_link(self, by_variable: jax.Array, others: np.ndarray) -> jax.Array:
        """A row for every link: its variable's, or else its value in `others`."""
        return self._spread(take(by_variable, self._sizing.variable_of), others)

    def _spread(self, by_sized: jax.Array, others: np.ndarray) -> jax.Array:
        rows = take(by_sized, self._row_of)
        return rows if self._is_sized.all() else jnp.where(self._is_sized[:, None], rows, column(others, rows))

    def by_variable(self, by_link: jax.Array) -> jax.Array:
        """A row for each variable: the sum of its links'."""
        one_link_each = self._sized.size == self.counts.size
        return take(by_link, self._sized) if one_link_each else self._over_links(by_link)

    def positions(self, diameters: np.ndarray) -> np.ndarray:
        """(count, variables) real diameters as places among the options: 2.5 is half way from option 2 to option 3."""
        places = np.zeros(diameters.shape)
        for at, variable in enumerate(self._sizing.variables):
            sizes = _real_sizes(_knots(self._sizing.network, variable))
            places[:, at] = variable.dominated + np.interp(diameters[:, at], sizes, np.arange(sizes.size))
        return places

    def _places(self, designs: jax.Array) -> jax.Array:
        """The designs themselves, unless they are real diameters."""
        if not self._real:
            return designs
        knots = _Tables(self._knots)
        widest = max(map(len, self._knots))
        inner = [np.append(own[1:-1], np.full(widest, np.inf))[:widest] for own in self._knots]
        below = (designs[:, None] >= np.array(inner, designs.dtype)[..., None]).sum(1)
        span = knots(below + 1) - knots(below)
        fraction = jnp.where(span > 0, (designs - knots(below)) / jnp.where(span > 0, span, 1), 0)
        dominated = np.array([[variable.dominated] for variable in self._sizing.variables], np.int32)
        return fraction + (below + dominated)


def _mean_price(variable: Variable, links: Links) -> Floats:
    if all(menu is variable.options for menu in variable.menus):
        return variable.options.price
    return np.average([menu.price for menu in variable.menus], axis=0, weights=links.length[list(variable.links)])


def _knots(network: Network, variable: Variable) -> Floats:
    """The real diameter of each option but the dominated."""
    if variable.options.only_replaces:
        return variable.options.size
    diameters = equivalent.group_diameter(network, variable.links, variable.menus)[variable.dominated :]
    steps = (1 + _LEAST_STEP) ** np.arange(diameters.size)
    return np.asarray(np.maximum.accumulate(diameters / steps) * steps)


def _real_sizes(knots: Floats) -> Floats:
    least = _LEAST_REAL_SIZE * knots[:2].max()
    return knots if knots[0] > 2 * HAIR else np.array([least, *knots[1:]])
