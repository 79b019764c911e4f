"""The power limits in a kernel; the twin of `model.power`. Beamformers are [n, K d]."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ...model.power import AT_LIMIT, FILLING_ROUNDS, LEAST_FACTOR, MAX_FACTOR
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.values import Mask, Real, where
from .pools import each_pool
from .shape import Shape


@dataclass(frozen=True)
class Part:
    """Entries of the beamformers that lie in one pool: some antennas, for all users or for one."""

    pool: Any  # an index, or each lane's own as a `Real`
    first_antenna: Any
    antennas: int
    user: Any = None

    def of(self, per_pool: LaneArray) -> Real:
        return per_pool.pick(self.pool) if isinstance(self.pool, Real) else per_pool[self.pool]


class Limits:
    def __init__(self, code: Emitter, shape: Shape) -> None:
        self.code, self.shape, self.count = code, shape, shape.pool_count
        self.data: dict[str, LaneArray] = {}  # what differs between instances, by its name among the kernel's arguments
        if shape.listed_pools:
            self.data["listed"] = code.work.array(
                shape.senders if shape.clustered else 1, shape.dimensions // shape.grain
            )
        if shape.total_limit:
            self.data["total_shares"] = code.work.array(self.count)

    def parts(self) -> Iterator[Part]:
        code, shape = self.code, self.shape
        if not shape.listed_pools:
            yield from (Part(pool.index, pool.first_dimension, pool.dimensions) for pool in each_pool(code, shape))
            return
        listed = self.data["listed"]
        for slot in code.loop(listed.shape[1]):
            for k in code.loop(listed.shape[0]):
                yield Part(listed[k, slot], slot * shape.grain, shape.grain, k if shape.clustered else None)

    def full_power_factor(self, V: LaneArray) -> Real:
        """What brings V to the nearest limit."""
        (spent,) = self._sums(lambda i: [V.flat()[i] * V.flat()[i]], 1, V.bits)
        fullest = self.code.variable(algebra.TINY[V.bits], V.bits)
        for pool in self.code.loop(self.count):
            fullest[()] = spent[pool].at_least(fullest[()])
        if self.shape.total_limit:
            fullest[()] = algebra.inner(spent, self.data["total_shares"]).at_least(fullest[()])
        return 1 / fullest[()].sqrt()

    def project_step(self, target: LaneArray, V: LaneArray, size: Real, direction: LaneArray, held: LaneArray) -> None:
        """target = V + size direction, with each pool scaled to its limit if it is over it or `held` there."""

        def step(i: Any) -> list[Real]:
            target.flat()[i] = entry = V.flat()[i] + size * direction.flat()[i]
            return [entry * entry]

        (spent,), factors = self._sums(step, 1, V.bits), self.code.local(self.count)
        for pool in self.code.loop(self.count):
            factors[pool] = 1 / where(held[pool] > 0.5, spent[pool], spent[pool].at_least(1.0))
        if self.shape.total_limit:
            self._fill_total(factors, spent, held)
        algebra.assign(factors, Real.sqrt, factors)
        self._update(target, factors, lambda i, factor: target.flat()[i] * factor)

    def price(self, V: LaneArray, gradient: LaneArray, held: LaneArray, multipliers: LaneArray) -> None:
        """Set the limits that are `held` and the pools' `multipliers`, and turn the gradient along the limits."""
        code, v, g = self.code, V.flat(), gradient.flat()
        spent, push = self._sums(lambda i: [v[i] * v[i], v[i] * g[i]], 2, code.bits)
        strongest = code.variable(-math.inf)
        for pool in code.loop(self.count):
            strongest[()] = where(spent[pool] > AT_LIMIT, push[pool], -math.inf).at_least(strongest[()])
        for pool in code.loop(self.count):
            holds = (spent[pool] > AT_LIMIT) & (push[pool] >= strongest[()].at_most(0.0))
            held[pool], multipliers[pool] = self._flag(holds), where(holds, push[pool], 0.0)
        if self.shape.total_limit:
            self._price_total(spent, push, held, multipliers, strongest[()] > -math.inf)
        self._update(gradient, multipliers, lambda i, multiplier: g[i] - multiplier * v[i])

    def _fill_total(self, factors: LaneArray, spent: LaneArray, held: LaneArray) -> None:
        code, shares, common = self.code, self.data["total_shares"], self.code.variable(0.0)

        def ceiling(pool: Any) -> Real:
            return (1 / spent[pool]).at_most(MAX_FACTOR)

        def full_and_free(pool: Any) -> list[Real]:
            full = (held[pool] > 0.5) | (common[()] >= ceiling(pool))
            return [where(full, shares[pool], 0.0), where(full, 0.0, shares[pool] * spent[pool])]

        for _ in code.loop(FILLING_ROUNDS):
            full, free = algebra.sums(code, self.count, full_and_free, 2, code.bits)
            common[()] = ((1 - full) / free).at_least(common[()]).at_most(MAX_FACTOR)
        factor = where(held[self.count] > 0.5, common[()], common[()].at_most(1.0)).at_least(LEAST_FACTOR)

        def scaled(pool: Any) -> list[Real]:
            factors[pool] = where(held[pool] > 0.5, factors[pool], factor.at_most(ceiling(pool)))
            return [shares[pool] * spent[pool] * factors[pool]]

        shrink = 1 / algebra.sums(code, self.count, scaled, 1, code.bits)[0].at_least(1.0)
        algebra.assign(factors, lambda each: each * shrink, factors)

    def _price_total(
        self, spent: LaneArray, push: LaneArray, held: LaneArray, multipliers: LaneArray, any_full: Mask
    ) -> None:
        code, shares, price = self.code, self.data["total_shares"], self.code.variable(0.0)
        pinned = code.local(self.count)
        pinned.fill(0.0)

        def of_free(pool: Any) -> list[Real]:
            return [where(pinned[pool] > 0.5, 0.0, each) for each in (push[pool], shares[pool] * spent[pool])]

        for _ in code.loop(FILLING_ROUNDS):
            pushed, free = algebra.sums(code, self.count, of_free, 2, code.bits)
            price[()] = where(free > 0.0, pushed / free, price[()])
            for pool in code.loop(self.count):
                pinned[pool] = self._flag((spent[pool] > AT_LIMIT) & (push[pool] > shares[pool] * price[()]))
        binds = (algebra.inner(shares, spent) > AT_LIMIT) & ((price[()] > 0.0) | ~any_full)
        held[self.count] = self._flag(binds)
        for pool in code.loop(self.count):
            multiplier = where(pinned[pool] > 0.5, push[pool], shares[pool] * price[()])
            held[pool], multipliers[pool] = (
                where(binds, pinned[pool], held[pool]),
                where(binds, multiplier, multipliers[pool]),
            )

    def _flag(self, condition: Mask) -> Real:
        return where(condition, self.code.variable(1.0)[()], 0.0)

    def _entries(self, part: Part) -> tuple[int, Callable[[Any], Any]]:
        """The count of a part's real entries, and where each lies in the flat beamformers."""
        row, own = 2 * self.shape.columns, 2 * self.shape.streams
        if part.user is None:
            return part.antennas * row, lambda i: part.first_antenna * row + i
        return part.antennas * own, lambda i: (part.first_antenna + i // own) * row + part.user * own + i % own

    def _sums(self, terms: Callable[[Any], list[Real]], width: int, bits: int) -> list[LaneArray]:
        """`width` sums [L] over each pool's entries. `terms` may also store."""
        totals = [self.code.local(self.count, bits=bits) for _ in range(width)]
        for total in totals if self.shape.listed_pools else ():
            total.fill(0.0)
        for part in self.parts():
            size, place = self._entries(part)
            sums = algebra.sums(self.code, size, lambda i: terms(place(i)), width, bits)
            for total, amount in zip(totals, sums, strict=True):
                if self.shape.listed_pools:
                    total.add_at(part.pool, amount)
                else:
                    total[part.pool] = amount
        return totals

    def _update(self, V: LaneArray, per_pool: LaneArray, entry: Callable[[Any, Real], Real]) -> None:
        for part in self.parts():
            (size, place), value = self._entries(part), part.of(per_pool)
            for tile in self.code.tiles(size, 4):
                for i in map(place, tile):
                    V.flat()[i] = entry(i, value)
