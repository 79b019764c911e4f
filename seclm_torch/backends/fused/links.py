"""The rate formulas of the fused back end. The slots are those of `model.links`."""

from collections.abc import Iterator
from typing import Any

from ...model.links import PIVOT_FLOOR
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.values import Real, where
from .shape import Shape, Tier
from .users import LaneUsers


class Links:
    """What each receiver hears and can decode, in one precision."""

    def __init__(self, code: Emitter, shape: Shape, bits: int) -> None:
        self.code, self.shape, self.bits = code, shape, bits
        self.Z = code.work.array(shape.rows, shape.beams, kind="complex", bits=bits)
        self._logdets = code.work.array(shape.receivers, shape.users + 1, bits=bits)
        self.tiers = [TierLinks(self.Z, shape, tier) for tier in shape.tiers]

    def listen(self) -> None:
        """From the received signals Z, form and invert every slot."""
        for tier in self.tiers:
            tier.listen(self._logdets)

    def user_rates(self) -> tuple[LaneArray, LaneArray]:
        """The intended rates and the worst leakage, [K] each in nat."""
        users = LaneUsers(self.code, self.shape.users, self.bits)
        return users.each(self.intended), users.each(self._worst_leak)

    def intended(self, k: Any) -> Real:
        return self._logdets[k, k] - self._logdets[k, self.shape.users]

    def leak(self, k: Any, e: Any) -> Real:
        """Of user k to receiver e, in nat; zero at e = k."""
        leak = self._logdets[e, self.shape.users] - self._logdets[e, k]
        return where(e == k, leak.like(0.0), leak)

    def _worst_leak(self, k: Any) -> Real:
        worst = self.code.variable(0.0, self.bits)
        for e in self.code.small(self.shape.receivers):
            worst[()] = self.leak(k, e).at_least(worst[()])
        return worst[()]

    def back_project(self, penalties: LaneArray, weights: LaneArray) -> None:
        """Replace Z by the gradient in conj(Z) of sum_k weight_k intended_k - sum_{e, k} penalty[e, k] leak[k -> e]."""
        for tier in self.tiers:
            tier.back_project(penalties, weights)


class TierLinks:
    """The slots of the receivers of one tier."""

    def __init__(self, Z: LaneArray, shape: Shape, tier: Tier) -> None:
        self.Z, self.shape, self.tier, self.code, self.bits = Z, shape, tier, Z.code, Z.bits
        slots = (shape.users + 1, tier.antennas, tier.antennas)
        self._inverses = self.code.work.array(tier.count, *slots, kind="hermitian", bits=Z.bits)
        self._terms = self.code.work.array(*slots, kind="hermitian", bits=Z.bits)

    def receivers(self) -> Iterator[Any]:
        return self.code.loop(self.tier.first + self.tier.count, self.tier.first)

    def inverses(self, e: Any) -> LaneArray:
        """[K + 1, M, M]."""
        return self._inverses[e - self.tier.first]

    def listen(self, logdets: LaneArray) -> None:
        code, K, terms = self.code, self.shape.users, self._terms
        for e in self.receivers():
            for k in code.loop(K):
                self._outer_product(e, k)
            own = where(e < K, e, K)  # an outside eavesdropper's own signal is the zero in the spare slot
            terms[K].fill(0.0)
            signal = code.local(*terms.shape[1:], kind="hermitian", bits=self.bits)
            signal.copy(terms[own])
            terms[own].fill(0.0)
            slots = self.inverses(e)
            self._leave_one_out(slots, noise=1.0)
            algebra.assign(slots[own], lambda a, b: a + b, slots[own], signal)
            for k in code.loop(K + 1):
                logdets[e, k] = algebra.invert(slots[k], PIVOT_FLOOR)

    def back_project(self, penalties: LaneArray, weights: LaneArray) -> None:
        code, K, M, terms = self.code, self.shape.users, self.tier.antennas, self._terms
        P = code.work.array(K + 1, M, M, kind="hermitian", bits=self.bits)
        for e in self.receivers():
            total = code.variable(0.0)
            for k in code.loop(K):
                coefficient = where(e == k, weights[k], penalties[e, k])
                total[()] += coefficient
                for i in self._entries():
                    terms[k].flat()[i] = self.inverses(e)[k].flat()[i] * coefficient
            self._leave_one_out(P, noise=0.0)
            for k in code.loop(K):
                matrix = code.local(M, M, kind="hermitian")
                for i in self._entries():
                    others = P[k].flat()[i] - total[()] * self.inverses(e)[K].flat()[i]
                    matrix.flat()[i] = where(e == k, terms[k].flat()[i], others)
                self._multiply_block(matrix, e, k)

    def _entries(self) -> Iterator[Any]:
        """The real entries of a packed M x M matrix."""
        M = self.tier.antennas
        return (i * M + j for i in self.code.small(M) for j in self.code.small(M))

    def _outer_product(self, e: Any, k: Any) -> None:
        M, d = self.tier.antennas, self.shape.streams
        for i, j in algebra.lower_triangle(self.code, M):
            first, second = (
                self.Z[self.tier.row_of(e) + i].span(k * d, d),
                self.Z[self.tier.row_of(e) + j].span(k * d, d),
            )
            self._terms[k, i, j] = algebra.dot(self.code, d, lambda s: (first[s], second[s].conj()), self.bits)

    def _leave_one_out(self, out: LaneArray, noise: float) -> None:
        """out[k] = noise I + every term but the k-th, and out[K] with all, by sums from both ends."""
        code, K, M = self.code, self.shape.users, self.tier.antennas
        for i in code.small(M):
            for j in code.small(M):
                entry = i * M + j
                before, after = code.variable(0.0, self.bits), code.variable(0.0, self.bits)
                with code.when(i == j):
                    before[()] = noise
                for k in code.small(K):
                    out[k].flat()[entry] = before[()]
                    before[()] += self._terms[k].flat()[entry]
                out[K].flat()[entry] = before[()]
                for countdown in code.small(K - 1):
                    after[()] += self._terms[K - 1 - countdown].flat()[entry]
                    out[K - 2 - countdown].flat()[entry] += after[()]

    def _multiply_block(self, matrix: LaneArray, e: Any, k: Any) -> None:
        code, M, d = self.code, self.tier.antennas, self.shape.streams
        column = code.local(M, kind="complex")
        for s in code.small(d):
            for i in code.small(M):
                column[i] = self.Z[self.tier.row_of(e) + i, k * d + s]
            for i in code.small(M):
                self.Z[self.tier.row_of(e) + i, k * d + s] = algebra.dot(
                    code, M, lambda j: (matrix[i, j], column[j]), self.bits
                )
