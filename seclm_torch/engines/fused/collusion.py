"""What a coalition of listeners decodes; the twin of `model.collusion`."""

from collections.abc import Iterator
from typing import Any

from ...model.links import PIVOT_FLOOR
from ..shape import Shape
from .language import algebra
from .language.emitter import LaneArray
from .language.values import Complex, where


class Coalitions:
    """One for each user, on the received signals Z."""

    def __init__(self, Z: LaneArray, shape: Shape) -> None:
        self.Z, self.shape, self.code, work = Z, shape, Z.code, Z.code.work
        self.first_row = shape.threat.first_listener(shape.users) * shape.antennas
        self.rows, self.noise = shape.tiers[-1].row_of(shape.listeners) - self.first_row, shape.threat.artificial_noise
        self.size = self.noise + shape.streams
        self.leakage = work.array(shape.users, bits=Z.bits)
        self._heard = work.array(self.rows, self.size, kind="complex", bits=Z.bits)
        self._factor = work.array(self.size, self.size, kind="complex", bits=Z.bits)
        self._X = work.array(shape.users, self.size, shape.streams, kind="complex", bits=Z.bits)
        self._decoded = work.array(shape.users, self.rows, shape.streams, kind="complex", bits=Z.bits)  # Y X

    def listen(self) -> None:
        code, Y, L, d, bits = self.code, self._heard, self._factor, self.shape.streams, self.Z.bits
        for k in code.loop(self.shape.users):
            for row in code.loop(self.rows):
                own = (self.first_row + row) // self.shape.antennas == k
                for j, column in self._columns(k):
                    Y[row, j] = where(own, Complex(0.0), self.Z[self.first_row + row, column])
            entries = (lambda i, r: Y[r, i].conj(), lambda r, j: Y[r, j])
            for i, j, entry in algebra.products(code, self.size, self.size, self.rows, *entries, bits, lower=True):
                L[i, j] = entry
            for i in code.small(self.size):
                L[i, i] += Complex(1.0)
            algebra.cholesky(L, PIVOT_FLOOR)
            X, self.leakage[k] = self._X[k], 0.0
            X.fill(0.0)
            for s in code.small(d):
                self.leakage[k] -= 2 * L[self.noise + s, self.noise + s].re.log()
                X[self.noise + s, s] = Complex(1.0)
            algebra.substitute(L, X, adjoint=True)
            for row, s, entry in algebra.products(
                code, self.rows, d, self.size, lambda r, j: Y[r, j], lambda j, s: X[j, s], bits
            ):
                self._decoded[k, row, s] = entry

    def subtract_gradient(self, penalties: LaneArray) -> None:
        """From Z, which by now holds a gradient: that of the leakages with `penalties` [K]."""
        code, d = self.code, self.shape.streams
        weighted = code.local(d, kind="complex")
        for k in code.loop(self.shape.users):
            for row in code.loop(self.rows):
                algebra.assign(weighted, lambda entry: entry * penalties[k], self._decoded[k, row])
                for j, column in self._columns(k):
                    term = algebra.dot(code, d, lambda s: (weighted[s], self._X[k, j, s].conj()), code.bits)
                    self.Z[self.first_row + row, column] -= term

    def _columns(self, k: Any) -> Iterator[tuple[Any, Any]]:
        """Each column of Y, with its column of Z."""
        for j in self.code.small(self.noise):
            yield j, self.shape.beams + j
        for s in self.code.small(self.shape.streams):
            yield self.noise + s, k * self.shape.streams + s
