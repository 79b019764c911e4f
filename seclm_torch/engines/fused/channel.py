"""The kinds of channel in a kernel; the twins of those in `model.channel`."""

import operator
from collections.abc import Iterator
from typing import Any

from ..shape import Shape
from .language import algebra
from .language.emitter import LaneArray
from .language.flow import stage
from .language.values import Complex


class ExactChannel:
    """Takes the beamformers `V` to the signals `Z`, and a gradient that is left in `Z` back to `gradient`.

    Call `begin`, then for each draw `hear` and maybe `add_gradient`, and after the gradients `finish`.
    """

    def __init__(self, shape: Shape, V: LaneArray, Z: LaneArray, gradient: LaneArray) -> None:
        self.shape, self.code, self.V, self.Z, self.gradient = shape, V.code, V, Z, gradient
        self.H = self.code.work.array(*[shape.senders] * shape.clustered, shape.rows, shape.dimensions, kind="complex")
        self.in_mean = Z  # after `finish`, the gradient in H V, for any kind that can go with a surface
        self.data = {"H": self.H}  # by name among the kernel's arguments
        if shape.draws:
            self.data["variance"] = self.code.work.array(shape.variance_sets, shape.rows, shape.dimensions)

    def begin(self) -> None:
        pass

    def hear(self, draw: Any) -> None:
        self.apply(self.H, self.V, self.Z)

    def clear_gradient(self) -> None:
        pass

    def add_gradient(self, draw: Any) -> None:
        for i, s, entry in self.adjoint(self.H, self.Z):
            self.gradient[i, s] = entry

    def finish(self) -> None:
        pass

    def apply(self, H: LaneArray, V: LaneArray, Z: LaneArray) -> None:
        code, shape = self.code, self.shape
        for k in code.loop(shape.sets):
            own, first, count = (H[k], k * shape.streams, shape.streams) if shape.clustered else (H, 0, shape.columns)
            entries = (lambda r, i: own[r, i], lambda i, s: V[i, first + s])
            for row, s, z in algebra.products(code, shape.rows, count, shape.dimensions, *entries, shape.bits):
                Z[row, first + s] = z

    def adjoint(self, H: LaneArray, Z: LaneArray) -> Iterator[tuple[Any, Any, Complex]]:
        """H^H Z. With clusters it goes row by row, so that each sender's channel is read once and in order."""
        code, shape = self.code, self.shape
        if not shape.clustered:
            entries = (lambda i, r: H[r, i].conj(), lambda r, s: Z[r, s])
            yield from algebra.products(code, shape.dimensions, shape.columns, shape.rows, *entries, shape.bits)
            return
        total = code.local(shape.dimensions, kind="complex")
        for s in code.loop(shape.columns):
            total.fill(0.0)
            for rows in code.tiles(shape.rows, 4):
                signals = [Z[row, s] for row in rows]
                for i in code.loop(shape.dimensions):
                    for row, z in zip(rows, signals, strict=True):
                        total[i] = total[i].plus(H[s // shape.streams, row, i].conj(), z)
            for i in code.loop(shape.dimensions):
                yield i, s, total[i]


class SampledChannel(ExactChannel):
    def __init__(self, shape: Shape, *arrays: LaneArray) -> None:
        super().__init__(shape, *arrays)
        self.sample = self.data["sample"] = self.code.work.array(shape.draws, *self.H.shape, kind="complex")

    def hear(self, draw: Any) -> None:
        self.apply(self.sample[draw], self.V, self.Z)

    def clear_gradient(self) -> None:
        self.gradient.fill(0.0)

    def add_gradient(self, draw: Any) -> None:
        for i, s, entry in self.adjoint(self.sample[draw], self.Z):
            self.gradient[i, s] += entry * (1 / self.shape.draws)


class SampledErrors(SampledChannel):
    """For an `H` that moves with a surface: the sample holds only the errors."""

    def __init__(self, shape: Shape, *arrays: LaneArray) -> None:
        super().__init__(shape, *arrays)
        self.mean, self.in_mean = (self.code.work.array(shape.rows, shape.columns, kind="complex") for _ in range(2))

    def begin(self) -> None:
        self.apply(self.H, self.V, self.mean)

    def hear(self, draw: Any) -> None:
        super().hear(draw)
        algebra.assign(self.Z, operator.add, self.Z, self.mean)

    def clear_gradient(self) -> None:
        super().clear_gradient()
        self.in_mean.fill(0.0)

    def add_gradient(self, draw: Any) -> None:
        super().add_gradient(draw)
        algebra.assign(self.in_mean, lambda total, each: total + each * (1 / self.shape.draws), self.in_mean, self.Z)

    def finish(self) -> None:
        for i, s, entry in self.adjoint(self.H, self.in_mean):
            self.gradient[i, s] += entry


class GaussianChannel(ExactChannel):
    def __init__(self, shape: Shape, *arrays: LaneArray) -> None:
        super().__init__(shape, *arrays)
        work, size = self.code.work, shape.error_block
        self._blocks = (shape.dimensions // size, size, size)
        self.data["covariance"] = work.array(shape.variance_sets, shape.rows, *self._blocks, kind="hermitian")
        self.data["serves"] = work.array(shape.sets, shape.dimensions)
        self.mean, self.in_mean = (work.array(shape.rows, shape.columns, kind="complex") for _ in range(2))
        self.deviation, self.in_deviation = (work.array(shape.rows, shape.columns) for _ in range(2))

    @stage
    def begin(self) -> None:
        code, size, outer = self.code, self.shape.error_block, self.code.local(*self._blocks, kind="hermitian")
        self.apply(self.H, self.V, self.mean)
        for s, C in self._each_beam():
            for block in code.loop(outer.shape[0]):
                for i, j in algebra.lower_triangle(code, size):
                    entry = self.V[block * size + i, s] * self.V[block * size + j, s].conj()
                    outer[block, i, j] = entry + entry  # for the entry above the diagonal too
                for i in code.small(size):
                    outer[block, i, i] = Complex(self.V[block * size + i, s].power())
            for row in code.loop(self.shape.rows):
                variance = algebra.inner(C[row], outer)
                self.deviation[row, s] = variance.at_least(algebra.TINY[code.bits] ** 0.5).sqrt()

    def hear(self, draw: Any) -> None:
        for row, s, normal in self._normals(draw):
            self.Z[row, s] = self.mean[row, s] + normal * self.deviation[row, s]

    def clear_gradient(self) -> None:
        self.in_mean.fill(0.0)
        self.in_deviation.fill(0.0)

    def add_gradient(self, draw: Any) -> None:
        algebra.assign(self.in_mean, operator.add, self.in_mean, self.Z)
        for row, s, normal in self._normals(draw):
            self.in_deviation[row, s] += (self.Z[row, s] * normal.conj()).re

    @stage
    def finish(self) -> None:
        code, shape, size = self.code, self.shape, self.shape.error_block
        for i, s, entry in self.adjoint(self.H, self.in_mean):
            self.gradient[i, s] = entry
        mixed = code.local(*self._blocks, kind="hermitian")
        for s, C in self._each_beam():
            mixed.fill(0.0)
            for row in code.loop(shape.rows):
                weight = self.in_deviation[row, s] / self.deviation[row, s]
                algebra.assign(mixed, lambda total, entry: total + entry * weight, mixed, C[row])
            serves = self.data["serves"][s // shape.streams if shape.clustered else 0]
            for block in code.loop(mixed.shape[0]):
                for i in code.small(size):
                    first = block * size
                    entry = algebra.dot(code, size, lambda j: (mixed[block, i, j], self.V[first + j, s]), code.bits)
                    self.gradient[first + i, s] += entry * serves[first + i]
        for totals in (self.gradient, self.in_mean):
            algebra.assign(totals, lambda total: total * (1 / shape.draws), totals)

    def _each_beam(self) -> Iterator[tuple[Any, LaneArray]]:
        """A loop over the columns, each with the covariances [P, ...] that it meets."""
        for s in self.code.loop(self.shape.columns):
            yield s, self.data["covariance"][s // self.shape.streams if self.shape.variance_sets > 1 else 0]

    def _normals(self, draw: Any) -> Iterator[tuple[Any, Any, Complex]]:
        code, shape = self.code, self.shape
        for row in code.loop(shape.rows):
            for s in code.loop(shape.columns):
                place = ((draw * shape.rows + row) * shape.columns + s) * 2
                yield row, s, Complex(code.number("normals", place), code.number("normals", place + 1))


def channel_of(shape: Shape, *arrays: LaneArray) -> ExactChannel:
    sampled = SampledErrors if shape.elements else SampledChannel
    kind = GaussianChannel if shape.error_block else sampled if shape.draws else ExactChannel
    return kind(shape, *arrays)
