"""What a transform is, and a chain of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from torch import Tensor

from ..support.tracing import traced

ProblemT = TypeVar("ProblemT")


class Transform:
    """The way between the beamformers [B, ..., senders, N, d] of a problem and those of its transformed twin."""

    name: ClassVar[str]

    def compress(self, V: Tensor) -> Tensor:
        """Into the new coordinates. What they lack is of no use, or not allowed."""
        return V

    def expand(self, V: Tensor) -> Tensor:
        return V

    def expand_surface(self, theta: Tensor) -> Tensor:
        """The same for a surface [B, G, n, n]."""
        return theta


@dataclass(frozen=True)
class Chain(Transform):
    links: tuple[Transform, ...] = ()

    def __str__(self) -> str:
        return ", ".join(each.name for each in self.links) or "none"

    def compress(self, V: Tensor) -> Tensor:
        for each in self.links:
            V = each.compress(V)
        return V

    def expand(self, V: Tensor) -> Tensor:
        for each in reversed(self.links):
            V = each.expand(V)
        return V

    def expand_surface(self, theta: Tensor) -> Tensor:
        for each in reversed(self.links):
            theta = each.expand_surface(theta)
        return theta


def transformed(
    problem: ProblemT, *steps: Callable[[ProblemT], tuple[ProblemT, Transform] | None]
) -> tuple[ProblemT, Chain]:
    """The problem after each step that applies to it. One that doesn't returns None."""
    links = []
    with traced("transforms"):
        for step in steps:
            if (result := step(problem)) is not None:
                problem = result[0]
                links.append(result[1])
    return problem, Chain(tuple(links))
