"""The power limits in a kernel; the twin of `model.power`. Beamformers are [n, columns]."""

from collections.abc import Callable, Iterator
from typing import Any

from ...model import soft_limits
from ..shape import Shape
from .groups import each_group
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.values import Real
from .operations import LaneOperations


class Limits:
    """Where groups are listed, the beamformers are cut into parts of `grain` antennas, each in one lane's own group."""

    def __init__(self, code: Emitter, shape: Shape) -> None:
        self.code, self.shape, self.ops = code, shape, LaneOperations(code, shape.limits, code.bits)
        self.data: dict[str, LaneArray] = {}  # what differs between instances, by its name among the kernel's arguments
        if shape.listed_groups:
            self.data["listed"] = code.work.array(shape.sets, shape.dimensions // shape.grain)
        if shape.total_limit:
            self.data["total_shares"] = code.work.array(shape.group_count)

    def inner(self, a: LaneArray, b: LaneArray) -> LaneArray:
        """Re<a, b> [L] over each group's antennas, with room for one more entry."""
        code, listed = self.code, self.data.get("listed")
        totals = code.local(self.shape.limits, bits=a.bits)
        of_parts = totals if listed is None else code.local(listed.size, bits=a.bits)
        for part, size, place in self._parts():
            of_parts[part] = algebra.sums(code, size, lambda i: [a.flat()[place(i)] * b.flat()[place(i)]], 1, a.bits)[0]
        if listed is not None:
            totals.fill(0.0)
            totals.add_at(listed, of_parts)
        return totals

    def loads(self, V: LaneArray) -> LaneArray:
        """[C]."""
        loads = self.inner(V, V)
        if self.shape.total_limit:
            loads[self.shape.group_count] = algebra.inner(self.data["total_shares"], loads)
        return loads

    def level(self, loads: LaneArray, prices: LaneArray) -> Real:
        return soft_limits.level(loads, prices, self.ops) if self.shape.limits > 1 else loads[0]

    def per_group(self, per_limit: LaneArray, group: Any) -> Real:
        if not self.shape.total_limit:
            return per_limit[group]
        return per_limit[group] + per_limit[self.shape.group_count] * self.data["total_shares"][group]

    def full_power_factor(self, V: LaneArray) -> Real:
        """What brings V to the nearest limit."""
        loads = self.loads(V)
        fullest = LaneOperations(self.code, self.shape.limits, V.bits).largest(lambda c: loads[c])
        return 1 / fullest.at_least(algebra.TINY[V.bits]).sqrt()

    def update(self, V: LaneArray, of_group: Callable[[Any], Real], entry: Callable[[Any, Real], Real]) -> None:
        """Each real entry i of V becomes `entry(i, of_group(its group))`."""
        of_parts = self.of_parts(of_group)
        for part, size, place in self._parts():
            value = of_parts[part]
            for tile in self.code.tiles(size, 4):
                for i in map(place, tile):
                    V.flat()[i] = entry(i, value)

    def spread(self, target: LaneArray, of_group: Callable[[Any], Real]) -> None:
        """Fill `target` [sets, n] with the number of each antenna's group."""
        code, of_parts = self.code, self.of_parts(of_group)
        if self.shape.listed_groups:
            for i in code.loop(target.size):
                target.flat()[i] = of_parts[i // self.shape.grain]
            return
        for group in each_group(code, self.shape):
            for k in code.loop(target.shape[0]):
                for i in code.small(group.dimensions):
                    group.of(target[k])[i] = of_parts[group.index]

    def of_parts(self, of_group: Callable[[Any], Real]) -> LaneArray:
        values = LaneOperations(self.code, self.shape.group_count, self.code.bits).each(of_group)
        if (listed := self.data.get("listed")) is None:
            return values
        of_parts = self.code.local(listed.size)
        of_parts.gather(values, listed)
        return of_parts

    def _parts(self) -> Iterator[tuple[Any, int, Callable[[Any], Any]]]:
        """A loop over each part's number, the count of its real entries, and where each lies in flat beamformers."""
        code, shape, row = self.code, self.shape, 2 * self.shape.columns
        if not shape.listed_groups:
            for group in each_group(code, shape):
                yield group.index, group.dimensions * row, lambda i: group.first_dimension * row + i
            return
        slots, own = shape.dimensions // shape.grain, row // shape.sets
        for slot in code.loop(slots):
            for k in code.loop(shape.sets):
                first = slot * (shape.grain * row) + k * own
                yield k * slots + slot, shape.grain * own, lambda i: first + i // own * row + i % own
