"""Regularised channel inversion; the twin of `starts.formulas`."""

from collections.abc import Iterator
from typing import Any

from ...solvers.preconditioner import ROUNDING_FLOOR
from ...starts.formulas import GRAM_FLOOR
from ...starts.noise_beams import aimed_rows
from .language import algebra
from .language.eigen import eigenvectors
from .language.emitter import LaneArray
from .language.flow import stage
from .language.values import Complex, where
from .objective import Objective
from .spare_columns import is_used


def least_noise(bits: int) -> float:
    """As a share of a Gram matrix's trace."""
    return (GRAM_FLOOR if bits == 64 else ROUNDING_FLOOR) * algebra.EPSILON[bits]


class Inversion:
    """Turns the receive antennas `F` [(K + E) M, n] into beams `V` [n, K d], and those into the objective's point."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.code, self.shape = objective, objective.code, objective.shape
        work, shape = self.code.work, self.shape
        self.bits = (
            shape.bits if shape.start == "searched" else 64
        )  # MMSE may be the result, and a searched start never is
        self.F = work.array(shape.rows, shape.dimensions, kind="complex", bits=self.bits)
        self.V = work.array(shape.dimensions, shape.columns, kind="complex", bits=self.bits)
        self.avoidance = work.array(shape.rows, bits=self.bits)  # the weight of each antenna in the inverse
        self.beam_powers = work.array(shape.columns, bits=self.bits)
        self.block = work.array(shape.antennas, shape.antennas, kind="complex", bits=self.bits)

    @stage
    def load_antennas(self) -> None:
        """F is the objective's channels, scaled as if the groups' power were shared."""
        algebra.assign(self.F, lambda entry: entry.to(self.bits) * len(self.shape.groups) ** 0.5, self.objective.H)

    @stage
    def rotate_user(self, k: Any) -> None:
        """Express user k's antennas along the eigenvectors of `block`, strongest first."""
        M = self.shape.antennas
        U = self.code.local(M, M, kind="complex", bits=self.bits)
        eigenvectors(self.block, U)
        algebra.rotate(self.F.span(k * M, M), U)

    @stage
    def invert(self) -> None:
        """V = (I + F^H diag(avoidance) F)^-1 F^H on the antennas of streams and noise, and its `beam_powers`."""
        code, shape, F, V = self.code, self.shape, self.F, self.V
        n = shape.dimensions
        gram = code.work.array(n, n, kind="complex", bits=self.bits)
        entries = (lambda i, r: F[r, i].conj() * self.avoidance[r], lambda r, j: F[r, j])
        for i, j, entry in algebra.products(code, n, n, shape.rows, *entries, self.bits, lower=True):
            gram[i, j] = entry
        trace = algebra.sums(code, n, lambda i: [gram[i, i].re], 1, self.bits)[0]
        noise = (trace * least_noise(self.bits)).at_least(1.0)
        for i in code.loop(n):
            gram[i, i] += Complex(noise)
            for s in code.loop(shape.beams):
                V[i, s] = F[shape.row_of(s), i].conj()
            V[i].span(shape.beams, shape.columns - shape.beams).fill(0.0)
            for row, column in self.noise_targets():
                V[i, column] += F[row, i].conj()
        algebra.cholesky(gram, noise * 0.5)
        algebra.substitute(gram, V)
        algebra.substitute(gram, V, adjoint=True)
        for s in code.loop(shape.columns):
            self.beam_powers[s] = algebra.sums(code, n, lambda i: [V[i, s].power()], 1, self.bits)[0]

    def noise_targets(self) -> Iterator[tuple[Any, Any]]:
        """A loop over the antennas at which noise is aimed, each with its column of V."""
        shape, rank = self.shape, self.shape.threat.artificial_noise
        for j in self.code.loop(aimed_rows(shape.rows, shape.rows - shape.users * shape.antennas, rank) if rank else 0):
            yield shape.rows - 1 - j, shape.beams + j % rank

    def offer(self, gains: LaneArray) -> None:
        """The objective's point is V with the power of each beam multiplied by `gains`, at full power."""
        code, V = self.code, self.V
        for s in code.loop(self.shape.columns):
            factor = where(is_used(code, self.shape, s), gains[s].sqrt(), 0.0)
            for i in code.loop(self.shape.dimensions):
                V[i, s] *= factor
        full = self.objective.limits.full_power_factor(V)
        algebra.assign(self.objective.V, lambda entry: entry * full, V)

    def form_mmse(self) -> None:
        code, shape, F, M, d = self.code, self.shape, self.F, self.shape.antennas, self.shape.streams
        self.load_antennas()
        for k in code.loop(shape.users if d < M else 0):
            entries = (lambda m, i: F[k * M + m, i], lambda i, m: F[k * M + m, i].conj())
            for i, j, entry in algebra.products(code, M, M, shape.dimensions, *entries, self.bits):
                self.block[i, j] = entry
            self.rotate_user(k)
        self.avoidance.fill(0.0)
        for s in code.loop(shape.beams):
            self.avoidance[shape.row_of(s)] = 1.0
        self.invert()
        gains = code.local(shape.columns, bits=self.bits)
        gains.fill(0.0)
        for k in code.loop(shape.users):
            power = algebra.sums(code, d, lambda s: [self.beam_powers[k * d + s]], 1, self.bits)[0]
            for s in code.small(d):
                gains[k * d + s] = where(power > algebra.TINY[self.bits], 1 / power, 0.0)
        self.offer(gains)
