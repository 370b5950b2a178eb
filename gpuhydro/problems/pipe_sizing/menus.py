"""What may be done to a pipe: the catalogue of new ones, and each pipe's menu of options."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpuhydro.errors import suggest
from gpuhydro.model.network import HAIR, Bools, Floats, Ints, Network
from gpuhydro.model.units import Unit


class Action(IntEnum):
    KEEP = 0
    LINE = 1
    DUPLICATE = 2
    REPLACE = 3

    @property
    def word(self) -> str:
        return self.name.lower()


_BY_WORD = {action.word: action for action in Action}


def action_named(word: str) -> Action:
    """In any letter case. An unknown word is a `ValueError`."""
    if word.lower() not in _BY_WORD:
        raise ValueError(f"'{word}' is not an action. {suggest(word, _BY_WORD)}")
    return _BY_WORD[word.lower()]


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Sizes from the smallest up. Arrays are (sizes,), and a diameter of zero means no pipe."""

    diameter: Floats
    price: Floats
    roughness: Floats
    """NaN where a pipe keeps the roughness that the network file gives it."""
    unit: Unit

    def only(self, rows: Bools) -> "Catalogue":
        return Catalogue(self.diameter[rows], self.price[rows], self.roughness[rows], self.unit)


@dataclass(frozen=True, eq=False)
class Menu:
    """One pipe's options. Arrays are (options,), and a roughness of NaN is the one in the network file."""

    action: Ints
    size: Floats
    """Of the new pipe, or of the existing one where that is kept or lined."""
    price: Floats
    roughness: Floats
    """Of the new pipe or the lining."""
    existing: float = np.nan
    """The pipe's own diameter. A menu that only replaces has none, and so can serve many pipes."""

    def at(self, options: np.ndarray) -> "Menu":
        columns = {name: getattr(self, name)[options] for name in ("action", "size", "price", "roughness")}
        return replace(self, **columns)

    @property
    def only_replaces(self) -> bool:
        return bool((self.action == Action.REPLACE).all())

    @property
    def is_pair(self) -> Bools:
        """The options that leave two pipes to carry water."""
        return np.asarray((self.action == Action.DUPLICATE) & (self.existing > HAIR))

    @property
    def diameter(self) -> Floats:
        """Of the link, without any duplicate."""
        left_as_hair = (self.action <= Action.LINE) & (self.existing <= HAIR)
        return np.where(self.is_pair, self.existing, np.where(left_as_hair, 0.0, self.size))


class Variable(NamedTuple):
    """One decision: the option that all of its links take."""

    links: tuple[int, ...]
    menus: tuple[Menu, ...]
    """For each link. They have the same actions and new sizes in the same order, but may differ in all else."""
    dominated: int = 0
    """The first so many options cost more than some other that carries as much. The rest rise in what they carry."""

    @property
    def options(self) -> Menu:
        return self.menus[0]


def kept(network: Network, pipes: Sequence[int]) -> list[Variable]:
    """Each pipe with no option but to stay as it is."""
    keep = np.array([Action.KEEP], np.int32)
    sizes = network.links.diameter
    return [Variable((at,), (Menu(keep, sizes[[at]], np.zeros(1), np.full(1, np.nan), sizes[at]),)) for at in pipes]
