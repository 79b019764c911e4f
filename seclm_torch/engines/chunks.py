"""Cuts routes into chunks that fit in memory, and groups the chunks that can iterate together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..planning.routing import Route
from .eager import TorchEngine
from .protocol import Engine

_MOST_TOGETHER = 1.5  # full chunks, so that small routes can join a full one


class Chunk(NamedTuple):
    route: Route
    rows: np.ndarray
    engine: Engine

    @property
    def fullness(self) -> float:
        return len(self.rows) / self.engine.chunk


def grouped_chunks(routes: list[tuple[Route, Engine]]) -> Iterator[list[Chunk]]:
    """Of the routes whose engine only iterates. Any chunk's engine can take its whole group."""
    group: list[Chunk] = []
    for route, engine in routes:
        for first in range(0, 0 if engine.solves_whole else len(route.instances), engine.chunk):
            chunk = Chunk(route, route.instances[first : first + engine.chunk], engine)
            if group and not _can_join(chunk, group):
                yield group
                group = []
            group.append(chunk)
    if group:
        yield group


def _can_join(chunk: Chunk, group: list[Chunk]) -> bool:
    """A kernel gains nothing by it: its lanes take jobs from a queue."""
    on_torch = all(isinstance(each.engine, TorchEngine) for each in (chunk, group[0]))
    fits = sum(each.fullness for each in (chunk, *group)) <= _MOST_TOGETHER
    return on_torch and fits and chunk.route.dtype == group[0].route.dtype
