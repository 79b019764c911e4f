"""How hard to search."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar

from torch import Tensor

Count = TypeVar("Count", int, Tensor)


class Nulled(IntEnum):
    """The receive antennas that beams avoid, beside those of the streams that are served."""

    NONE = 0
    OUTSIDERS = 1
    ALL = 2


@dataclass(frozen=True)
class View:
    """A way to split each user into streams, and to aim them.

    Attributes:
        directions: a user's streams are its singular directions once these antennas are avoided.
        beams: what the beams avoid.
    """

    directions: Nulled
    beams: Nulled


STRONGEST = View(Nulled.NONE, Nulled.NONE)
DISTINCT = View(Nulled.ALL, Nulled.NONE)  # the directions in which a user differs most from everyone else
HIDDEN = View(Nulled.OUTSIDERS, Nulled.OUTSIDERS)
PRIVATE = View(Nulled.ALL, Nulled.ALL)  # each user's generalised eigenvectors against all its listeners
MAX_PATIENCE, MAX_OFFERS = 32, 64  # what a kernel has room for; the offers are MMSE and every kept set


@dataclass(frozen=True)
class SearchBudget:
    """A tabu search in each view offers its `kept` best sets. Of those starts and MMSE, the `solved` best are solved.

    A search ends after `patience` moves that beat no record. With `single_streams`, the problem is also solved with one
    stream per user: shrinking a stream to nothing can take a local method across a plateau many decades long.
    A `fixed` budget is the same for every instance.
    """

    views: tuple[View, ...]
    patience: int
    kept: int
    solved: int
    single_streams: bool = False
    fixed: bool = False


@dataclass(frozen=True)
class Search:
    """Starts that an engine is to find: the beamformers of a search, in a position [B, ...] like `origin`."""

    budget: SearchBudget
    origin: Tensor


def first_avoided(nulled: Nulled, users: int, receivers: int) -> int:
    """The receivers from this one on are avoided."""
    return {Nulled.NONE: receivers, Nulled.OUTSIDERS: users, Nulled.ALL: 0}[nulled]


def most_moves(streams: int, patience: Count) -> Count:
    return streams + 3 * patience
