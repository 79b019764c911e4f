"""The rate formulas of the fused back end. The slots are those of `model.links`."""

import operator
from collections.abc import Iterator
from typing import Any

from ...model.links import PIVOT_FLOOR
from ..shape import Shape, Tier
from .collusion import Coalitions
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.values import Complex, Real, where
from .operations import LaneOperations


class Links:
    """What each receiver hears and can decode, in one precision."""

    def __init__(self, code: Emitter, shape: Shape, bits: int) -> None:
        self.code, self.shape, self.bits = code, shape, bits
        self.Z = code.work.array(shape.rows, shape.columns, kind="complex", bits=bits)
        self._logdets = code.work.array(shape.receivers, shape.slots, bits=bits)
        self.tiers = [TierLinks(self.Z, shape, tier) for tier in shape.tiers]
        self._coalitions = Coalitions(self.Z, shape) if shape.threat.colludes else None

    def listen(self) -> None:
        """From the received signals Z, form and invert every slot."""
        for tier in self.tiers:
            tier.listen(self._logdets)
        if self.shape.threat.probes:
            self._logdets.span(self.shape.listeners, self.shape.threat.probes).fill(0.0)
        if self._coalitions:
            self._coalitions.listen()

    def user_rates(self) -> tuple[LaneArray, LaneArray]:
        """The intended rates and the worst leakage, [K] each in nat."""
        users = LaneOperations(self.code, self.shape.users, self.bits)
        return users.each(self.intended), users.each(self._worst_leak)

    def intended(self, k: Any) -> Real:
        return self._logdets[k, k] - self._logdets[k, self.shape.users]

    def leak(self, k: Any, e: Any) -> Real:
        """Of user k to receiver e, in nat; zero where e doesn't listen to k."""
        logdets, K = self._logdets, self.shape.users
        if self._coalitions:
            leak = self._coalitions.leakage[k]
        else:
            leak = logdets[e, k] - logdets[e, K + 1] if self.shape.threat.cancels else logdets[e, K] - logdets[e, k]
        return where(self.is_deaf(k, e), leak.like(0.0), leak)

    def is_deaf(self, k: Any, e: Any) -> Any:
        deaf = e < self.shape.users if self.shape.threat.trusted_users else e == k
        return where(e < self.shape.listeners, where(deaf, 1, 0), 1) > 0 if self.shape.threat.probes else deaf

    def probe(self, received: LaneArray) -> None:
        """Set the power at each probe."""
        tier = self.shape.tiers[-1]
        for p in self.code.loop(self.shape.threat.probes):
            rows = self.Z.span(tier.row_of(self.shape.listeners + p), tier.antennas)
            received[p] = algebra.inner(rows, rows)

    def _worst_leak(self, k: Any) -> Real:
        worst = self.code.variable(0.0, self.bits)
        for e in self.code.small(self.shape.receivers):
            worst[()] = self.leak(k, e).at_least(worst[()])
        return worst[()]

    def back_project(self, penalties: LaneArray, weights: LaneArray, on_received: LaneArray | None = None) -> None:
        """Replace Z by the gradient in conj(Z) of sum_k weight_k intended_k - sum_{e, k} penalty[e, k] leak[k -> e].

        Every member of a coalition has its whole penalty. The probes' powers are added with the weights `on_received`.
        """
        for tier in self.tiers:
            tier.back_project(penalties, weights)
        if on_received is not None:
            last = self.shape.tiers[-1]
            for p in self.code.loop(self.shape.threat.probes):
                rows = self.Z.span(last.row_of(self.shape.listeners + p), last.antennas)
                algebra.assign(rows, lambda entry: entry * on_received[p], rows)
        if self._coalitions:
            final = self.shape.listeners - 1  # it listens to all but itself, and then the first receiver does
            users = LaneOperations(self.code, self.shape.users, self.bits)
            self._coalitions.subtract_gradient(users.each(lambda k: penalties[where(k == final, 0, final), k]))


class TierLinks:
    """The slots of the receivers of one tier."""

    def __init__(self, Z: LaneArray, shape: Shape, tier: Tier) -> None:
        self.Z, self.shape, self.tier, self.code, self.bits = Z, shape, tier, Z.code, Z.bits
        slots = (shape.slots, tier.antennas, tier.antennas)
        self._inverses = self.code.work.array(tier.count, *slots, kind="hermitian", bits=Z.bits)
        self._terms = self.code.work.array(*slots, kind="hermitian", bits=Z.bits)

    def receivers(self) -> Iterator[Any]:
        return self.code.loop(self.tier.first + self.tier.count, self.tier.first)

    def listeners(self) -> Iterator[Any]:
        """Those that are no probes."""
        return self.code.loop(min(self.tier.first + self.tier.count, self.shape.listeners), self.tier.first)

    def inverses(self, e: Any) -> LaneArray:
        """[slots, M, M]."""
        return self._inverses[e - self.tier.first]

    def listen(self, logdets: LaneArray) -> None:
        code, shape, K, terms, threat = self.code, self.shape, self.shape.users, self._terms, self.shape.threat
        for e in self.listeners():
            for k in code.loop(K):
                self._outer_product(terms[k], e, k * shape.streams, shape.streams)
            own = where(e < K, e, K)  # an outside eavesdropper's own signal is the zero in the spare slot
            terms[K].fill(0.0)
            signal, noise = (code.local(*terms.shape[1:], kind="hermitian", bits=self.bits) for _ in range(2))
            signal.copy(terms[own])
            terms[own].fill(0.0)
            self._outer_product(noise, e, shape.beams, threat.artificial_noise)
            for i in code.small(self.tier.antennas):
                noise[i, i] += Complex(1.0)
            slots = self.inverses(e)
            if threat.cancels:
                slots[K].copy(noise)
                slots[K + 1].copy(noise)
                for k in code.loop(K):
                    algebra.assign(slots[k], operator.add, terms[k], noise)
                    algebra.assign(slots[K], operator.add, slots[K], terms[k])
            else:
                self._leave_one_out(slots, noise)
            algebra.assign(slots[own], operator.add, slots[K if threat.cancels else own], signal)
            for k in code.loop(shape.slots):
                with code.when(self._is_needed(e, k)):
                    logdets[e, k] = algebra.invert(slots[k], PIVOT_FLOOR)

    def back_project(self, penalties: LaneArray, weights: LaneArray) -> None:
        code, shape, K, M, terms = self.code, self.shape, self.shape.users, self.tier.antennas, self._terms
        P, threat = code.work.array(K + 1, M, M, kind="hermitian", bits=self.bits), shape.threat
        for e in self.listeners():
            inverses, total = self.inverses(e), code.variable(0.0)
            for k in code.loop(K):
                coefficient = where(e == k, weights[k], 0.0 if threat.colludes else penalties[e, k])
                total[()] += coefficient
                for i in self._entries():
                    terms[k].flat()[i] = inverses[k].flat()[i] * coefficient
            if threat.cancels:
                own = where(e < K, e, 0)
                weight = where(e < K, weights[own], 0.0)
                for i in self._entries():
                    common = (inverses[own].flat()[i] - inverses[K].flat()[i]) * weight
                    of_noise = code.variable(common + (total[()] - weight) * inverses[K + 1].flat()[i])
                    for k in code.small(K):
                        P[k].flat()[i] = common - terms[k].flat()[i]
                        of_noise[()] -= where(e == k, 0.0, terms[k].flat()[i])
                    P[K].flat()[i] = of_noise[()]
            else:
                self._leave_one_out(P, None)
            for sender in code.loop(shape.senders):
                matrix, k = (
                    code.local(M, M, kind="hermitian"),
                    sender if shape.senders == K else where(sender < K, sender, K),
                )
                for i in self._entries():
                    others = P[k].flat()[i] - (0.0 if threat.cancels else total[()] * inverses[K].flat()[i])
                    matrix.flat()[i] = where(
                        e == k if shape.senders == K else where(sender < K, sender, -1) == e, terms[k].flat()[i], others
                    )
                self._multiply_block(matrix, e, sender)

    def _is_needed(self, e: Any, slot: Any) -> Any:
        """A receiver that doesn't listen alone needs only the slots of its own rate. Zeros multiply the rest."""
        threat, K = self.shape.threat, self.shape.users
        if not (threat.colludes or threat.trusted_users):
            return True
        own_rate = (slot >= K) | (slot == e)
        return own_rate if threat.colludes else where(e < K, where(own_rate, 1, 0), 1) > 0

    def _entries(self) -> Iterator[Any]:
        """The real entries of a packed M x M matrix."""
        M = self.tier.antennas
        return (i * M + j for i in self.code.small(M) for j in self.code.small(M))

    def _outer_product(self, out: LaneArray, e: Any, first_column: Any, count: int) -> None:
        for i, j in algebra.lower_triangle(self.code, self.tier.antennas):
            first, second = (self.Z[self.tier.row_of(e) + row].span(first_column, count) for row in (i, j))
            out[i, j] = algebra.dot(self.code, count, lambda s: (first[s], second[s].conj()), self.bits)

    def _leave_one_out(self, out: LaneArray, noise: LaneArray | None) -> None:
        """out[k] = noise + every term but the k-th, and out[K] with all, by sums from both ends."""
        code, K, M = self.code, self.shape.users, self.tier.antennas
        for i in code.small(M):
            for j in code.small(M):
                entry = i * M + j
                before, after = code.variable(0.0, self.bits), code.variable(0.0, self.bits)
                if noise is not None:
                    before[()] = noise.flat()[entry]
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
