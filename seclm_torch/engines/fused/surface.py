"""A surface in an iteration kernel; the twin of `ris.joint.SurfaceGeometry`."""

from collections.abc import Iterator
from typing import Any

from ..shape import Shape
from .language import algebra
from .language.emitter import LaneArray
from .language.flow import stage
from .language.values import Complex, Real


class Linearisation:
    """The received signals [P, columns] as a linear function of the turns S [G, n, n]."""

    def __init__(self, shape: Shape, rx: LaneArray, scratch: LaneArray) -> None:
        """The first P columns of `rx` count. `scratch` is [R, columns]."""
        self.shape, self.rx, self.scratch, self.code = shape, rx, scratch, rx.code
        self.incident = self.code.work.array(shape.elements, shape.columns, kind="complex")

    def signals(self, S: LaneArray, Z: LaneArray) -> None:
        code, shape, n, turned = self.code, self.shape, self.shape.group_size, self.scratch
        for group in code.loop(S.shape[0]):
            entries = (lambda a, b: Complex(0.0, S[group, a, b]), lambda b, s: self.incident[group * n + b, s])
            for a, s, entry in algebra.products(code, n, shape.columns, n, *entries, code.bits):
                turned[group * n + a, s] = entry
        entries = (lambda p, r: self.rx[r, p], lambda r, s: turned[r, s])
        for p, s, entry in algebra.products(code, shape.rows, shape.columns, shape.elements, *entries, code.bits):
            Z[p, s] = entry

    def pulled_back(self, gradient: LaneArray) -> Iterator[tuple[Any, Any, Any, Complex]]:
        """(group, a, b, W) for a gradient in the signals: Im W is the gradient in S, Re W the manifold's curvature."""
        code, shape, n, Y = self.code, self.shape, self.shape.group_size, self.scratch
        entries = (lambda r, p: self.rx[r, p], lambda p, s: gradient[p, s].conj())
        for r, s, entry in algebra.products(code, shape.elements, shape.columns, shape.rows, *entries, code.bits):
            Y[r, s] = entry
        block = code.work.array(n, n, kind="complex")
        for group in code.loop(shape.elements // n):
            pair = (lambda a, s: Y[group * n + a, s], lambda s, b: self.incident[group * n + b, s])
            for a, b, entry in algebra.products(code, n, n, shape.columns, *pair, code.bits):
                block[a, b] = entry
            for a in code.loop(n):
                for b in code.small(n):
                    yield group, a, b, (block[a, b] + block[b, a]).conj() * 0.5


class Surface:
    """Keeps `H` the equivalent channel of the factors `Q` [G, n, n] in the objective's position.

    The hops have a column for each receive antenna, and then for each antenna of each set in `Shape.sets`.
    """

    def __init__(self, shape: Shape, H: LaneArray, position: LaneArray) -> None:
        self.shape, self.H, self.code, work = shape, H, H.code, H.code.work
        self.Q = self.factors_of(position)
        columns = shape.rows + shape.sets * shape.dimensions
        self.hops, self.turned = (work.array(shape.elements, columns, kind="complex") for _ in range(2))
        self.data = {"H": work.array(*H.shape, kind="complex"), "hops": self.hops}
        self.linear = Linearisation(shape, self.turned, work.array(shape.elements, shape.columns, kind="complex"))
        self.bends = work.array(shape.elements)  # the power of each row of W

    def factors_of(self, position: LaneArray) -> LaneArray:
        return position.part(self.shape.beam_entries, *self._blocks, kind="complex")

    def turns_of(self, vector: LaneArray) -> LaneArray:
        """Of a slope or a step."""
        return vector.part(self.shape.beam_entries, *self._blocks)

    @stage
    def form_channel(self) -> None:
        code, shape, n, turned = self.code, self.shape, self.shape.group_size, self.turned
        for group in code.loop(self.Q.shape[0]):
            entries = (lambda a, b: self.Q[group, b, a], lambda b, c: self.hops[group * n + b, c])
            for a, c, entry in algebra.products(code, n, turned.shape[1], n, *entries, code.bits):
                turned[group * n + a, c] = entry
        for k in code.loop(shape.sets):
            H, direct = (each[k] if shape.clustered else each for each in (self.H, self.data["H"]))
            entries = (lambda p, r: turned[r, p], lambda r, i: turned[r, shape.rows + k * shape.dimensions + i])
            for p, i, entry in algebra.products(
                code, shape.rows, shape.dimensions, shape.elements, *entries, code.bits
            ):
                H[p, i] = direct[p, i] + entry

    def differentiate(self, V: LaneArray, gradient: LaneArray, slope: LaneArray) -> None:
        """Set the surface's part of `slope`, from the `gradient` in the received signals."""
        code, shape, turns = self.code, self.shape, self.turns_of(slope)
        count = shape.columns // shape.sets
        for k in code.loop(shape.sets):
            first = shape.rows + k * shape.dimensions
            entries = (lambda r, i: self.turned[r, first + i], lambda i, s: V[i, k * count + s])
            for r, s, entry in algebra.products(code, shape.elements, count, shape.dimensions, *entries, code.bits):
                self.linear.incident[r, k * count + s] = entry
        self.bends.fill(0.0)
        for group, a, b, W in self.linear.pulled_back(gradient):
            turns[group, a, b] = W.im
            self.bends[group * shape.group_size + a] += W.power()

    def turn(self, position: LaneArray, step: LaneArray, size: Real) -> None:
        """Scale the turns in `step` by `size`, and set Q to the factors in `position` after them.

        With T = S / 4, the Cayley transform is 2 (I + T^2)^-1 (I + i T) - I.
        """
        code, n, Q, S = self.code, self.shape.group_size, self.factors_of(position), self.turns_of(step)
        algebra.assign(S, lambda turn: turn * size, S)
        A, X = (code.work.array(n, n, kind="complex") for _ in range(2))
        for group in code.loop(Q.shape[0]):

            def quarter(a: Any, b: Any) -> Complex:
                return Complex(0.0, S[group, a, b] * 0.25)

            for a in code.loop(n):
                for b in code.small(n):
                    A[a, b] = -algebra.dot(code, n, lambda c: (quarter(a, c), quarter(c, b)), code.bits)
                    X[a, b] = Q[group, b, a] + algebra.dot(
                        code, n, lambda c: (quarter(a, c), Q[group, b, c]), code.bits
                    )
                A[a, a] += Complex(1.0)
            algebra.cholesky(A, 0.5)
            algebra.substitute(A, X)
            algebra.substitute(A, X, adjoint=True)
            for a in code.loop(n):
                for b in code.small(n):
                    self.Q[group, a, b] = X[b, a] * 2.0 - Q[group, a, b]

    @property
    def _blocks(self) -> tuple[int, int, int]:
        return self.shape.elements // self.shape.group_size, self.shape.group_size, self.shape.group_size
