"""What the kernel keeps of a whole chunk between its three phases, block by block."""

from dataclasses import replace
from typing import Any

from .language.emitter import LaneArray, Region
from .objective import Objective
from .signature import MULTIPLIERS


class Storage:
    """Each block has a problem, and one job per start."""

    def __init__(self, objective: Objective) -> None:
        code, shape = objective.code, objective.shape
        self.code = code
        self.problems, self.jobs = Region(code, "problems"), Region(code, "jobs")
        reduced = shape.dimensions < shape.transmit
        self._basis = self.problems.array(shape.rows if reduced else 0, shape.transmit, kind="complex")
        self._data = [self.problems.array(*each.shape, kind=each.kind) for each in objective.data.values()]
        self._best = self.jobs.array(objective.position.size)
        self._state = self.jobs.array(MULTIPLIERS + shape.multipliers)

    def basis(self, block: Any) -> LaneArray:
        """[(K + E) M, N]: within each reduced group, orthonormal or zero rows that span the channel's."""
        return _shifted(self._basis, block * self.problems.bytes)

    def problem(self, block: Any) -> list[LaneArray]:
        """The objective's `data`."""
        return [_shifted(each, block * self.problems.bytes) for each in self._data]

    def job(self, block: Any, start: Any) -> tuple[LaneArray, LaneArray]:
        """The best position so far, and the state that `signature` names."""
        offset = (block * self.code.argument("starts") + start) * self.jobs.bytes
        return _shifted(self._best, offset), _shifted(self._state, offset)


def _shifted(array: LaneArray, offset: Any) -> LaneArray:
    return replace(array, offset=array.offset + offset)
