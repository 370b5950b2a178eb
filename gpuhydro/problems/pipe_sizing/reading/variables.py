"""From what a problem allows each pipe, the decisions of a design and their options."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuhydro.errors import InputError
from gpuhydro.model.network import Network
from gpuhydro.model.units import SAME_SIZE
from gpuhydro.problems.pipe_sizing import equivalent
from gpuhydro.problems.pipe_sizing.menus import Action, Catalogue, Menu, Variable


class Allowed(NamedTuple):
    """What a problem allows one pipe."""

    actions: frozenset[Action]
    catalogue: Catalogue
    price_factor: float = 1.0
    min_diameter: float = 0.0
    max_diameter: float = np.inf
    lined_roughness: float | None = None
    lining_cost: float | None = None


class NoOptionError(InputError):
    """A pipe is left with no option, by itself or else with the pipes before it in its group."""

    def __init__(self, pipe: int, others: Sequence[int]) -> None:
        super().__init__("a pipe has no option")
        self.pipe = pipe
        self.others = others


def variables(network: Network, groups: Sequence[tuple[int, ...]], allowed: Mapping[int, Allowed]) -> list[Variable]:
    """Each group, with the options that all of its pipes have."""
    shared_menu = cache(_menu)

    def menu(pipe: int) -> Menu:
        only_replaced = allowed[pipe].actions == {Action.REPLACE}
        return shared_menu(allowed[pipe], None if only_replaced else float(network.links.diameter[pipe]))

    return [_ordered(network, pipes, _in_common(pipes, [menu(pipe) for pipe in pipes])) for pipes in groups]


def _menu(allowed: Allowed, existing: float | None) -> Menu:
    listed = allowed.catalogue.diameter
    within = (listed >= (1 - SAME_SIZE) * allowed.min_diameter) & (listed <= (1 + SAME_SIZE) * allowed.max_diameter)
    new = allowed.catalogue.only(within)
    new_pipes = list(zip(new.diameter, allowed.price_factor * new.price, new.roughness, strict=True))
    rows: list[tuple[float | None, ...]] = []
    may_duplicate = Action.DUPLICATE in allowed.actions
    if Action.KEEP in allowed.actions or (may_duplicate and (new.diameter == 0).any()):
        rows.append((Action.KEEP, existing, 0.0, np.nan))
    if Action.LINE in allowed.actions:
        rows.append((Action.LINE, existing, allowed.lining_cost, allowed.lined_roughness))
    if may_duplicate:
        rows += [(Action.DUPLICATE, *pipe) for pipe in new_pipes if pipe[0] > 0]
    if Action.REPLACE in allowed.actions:
        rows += [(Action.REPLACE, *pipe) for pipe in new_pipes]
    action, size, price, roughness = np.array(rows, float).reshape(-1, 4).T
    return Menu(action.astype(np.int32), size, price, roughness, np.nan if existing is None else existing)


def _in_common(pipes: tuple[int, ...], menus: list[Menu]) -> list[Menu]:
    """The menus, cut to the options that they all have, in the order of the first."""
    first = menus[0]
    common = np.ones(first.action.size, bool)
    places = []
    for at, menu in enumerate(menus):
        same_size = np.isclose(first.size[:, None], menu.size, rtol=SAME_SIZE, atol=0) | (menu.action <= Action.LINE)
        same = np.eye(common.size, dtype=bool) if menu is first else same_size & (first.action[:, None] == menu.action)
        common &= same.any(1)
        if not common.any():
            raise NoOptionError(pipes[at], pipes[:at] if menu.action.size else ())
        places.append(np.where(same, np.abs(first.size[:, None] - menu.size), np.inf).argmin(1)[:, None])
    if all(menu is first for menu in menus):
        return menus
    return [menu.at(place[common, 0]) for menu, place in zip(menus, places, strict=True)]


def _ordered(network: Network, pipes: tuple[int, ...], menus: list[Menu]) -> Variable:
    """Searches step from one option to the next, and so the dominated ones are put out of their way."""
    if menus[0].only_replaces:
        return Variable(pipes, tuple(menus))
    price = np.average([menu.price for menu in menus], axis=0, weights=network.links.length[list(pipes)])
    diameter = equivalent.group_diameter(network, pipes, menus)
    from_largest = np.lexsort((price, -diameter))
    cheapest_before = np.minimum.accumulate(np.append(np.inf, price[from_largest]))[:-1]
    is_useful = price[from_largest] < cheapest_before
    dominated = from_largest[~is_useful]
    order = np.concatenate([dominated[np.argsort(-price[dominated], kind="stable")], from_largest[is_useful][::-1]])
    return Variable(pipes, tuple(menu.at(order) for menu in menus), dominated.size)
