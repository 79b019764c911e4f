"""The kernel's last phase; the twin of `results.report`. Scores exactly what it stores, in double precision."""

import math
from typing import Any

from ...model.operations import Term
from ...model.power import rounding_margin
from . import transfer
from .groups import each_group
from .intake import Block
from .language import algebra
from .language.emitter import LaneArray
from .language.flow import stage
from .language.values import Complex, Real, where
from .links import Links
from .quasi_newton import Ascent
from .signature import ITERATIONS, MULTIPLIERS, STATUS, VALUE
from .storage import Storage

_BITS_PER_NAT = 1 / math.log(2)


class Report:
    def __init__(self, inputs: Block, ascent: Ascent, storage: Storage) -> None:
        self.inputs, self.ascent, self.storage = inputs, ascent, storage
        self.code, self.shape = code, shape = ascent.code, ascent.shape
        self._V = code.work.array(shape.senders, shape.transmit, shape.streams, kind="complex", bits=shape.stored_bits)
        self._links = Links(code, shape, 64)

    def finish(self, block: Any) -> None:
        self.inputs.read_block(block)
        self._expand(block)
        self._score(block)

    @stage
    def _expand(self, block: Any) -> None:
        """The best start's beamformers, at full size and in the caller's units."""
        code, shape, W, d = self.code, self.shape, self.ascent.objective.beams_of(self.ascent.best), self.shape.streams
        choose_winner(self.ascent, self.storage, block)
        full, basis = code.work.array(shape.transmit, shape.columns, kind="complex"), self.storage.basis(block)
        margin = 1 + rounding_margin(algebra.EPSILON[shape.stored_bits])
        fullest = code.variable(0.0, 64)
        for group in each_group(code, shape):
            part, first, reduced = full.span(group.first_antenna, group.antennas), group.first_antenna, group.of(W)
            if group.dimensions < group.antennas:
                sizes = (group.antennas, shape.columns, group.dimensions)
                entries = (lambda i, j: basis[j, first + i].conj(), lambda j, s: reduced[j, s])
                for i, s, entry in algebra.products(code, *sizes, *entries, code.bits):
                    part[i, s] = entry
            else:
                part.copy(reduced)
            fullest[()] = algebra.inner(part, part, 64).at_least(fullest[()])
        shrink = 1 / (fullest[()].sqrt() * margin).at_least(1.0)
        phases = self._phases(full)
        for group in each_group(code, shape):
            scale = self.inputs.amplitudes[group.index] * shrink
            for i in code.loop(group.first_antenna + group.antennas, group.first_antenna):
                for k in code.loop(shape.senders):
                    for s in code.small(d):
                        self._V[k, i, s] = full[i, k * d + s] * (phases[k * d + s] * scale)
        transfer.write(self._V.span(0, shape.users), "beamformers", block)
        if rank := shape.threat.artificial_noise:
            noise = code.work.array(shape.transmit, rank, kind="complex", bits=shape.stored_bits)
            for i in code.loop(shape.transmit):
                for beam in code.loop(rank):
                    noise[i, beam] = self._V[shape.users + beam // d, i, beam % d]
            transfer.write(noise, "artificial_noise", block)
        for name, column in (("iterations", ITERATIONS), ("status", STATUS)):
            transfer.write_integer(self.ascent.job_state, column, name, block)

    def _phases(self, full: LaneArray) -> LaneArray:
        """[columns]: after any steps, the factors with which stream s reaches its user's antenna s with no phase."""
        code, shape, inputs = self.code, self.shape, self.inputs
        phases = code.work.array(shape.columns, kind="complex", bits=64)
        for s in code.loop(shape.columns):
            phases[s] = Complex(1.0)
        for s in code.loop(where((code.argument("max_iterations") > 0.5).any(), shape.beams, 0)):
            total, row = code.local(kind="complex", bits=64), inputs.H[shape.row_of(s)]
            total.fill(0.0)
            for group in each_group(code, shape):
                first = group.first_antenna
                part = algebra.dot(code, group.antennas, lambda i: (row[first + i].to(64), full[first + i, s]), 64)
                total[()] += part * inputs.amplitudes[group.index]
            power = total[()].power()
            phases[s] = where(power > algebra.TINY[64], total[()].conj() * (1 / power.sqrt()), phases[s])
        return phases

    @stage
    def _score(self, block: Any) -> None:
        code, shape, inputs, V, d = self.code, self.shape, self.inputs, self._V, self.shape.streams
        entries = (lambda row, i: inputs.H[row, i], lambda i, s: V[s // d, i, s % d])
        for row, s, z in algebra.products(code, shape.rows, shape.columns, shape.transmit, *entries, 64):
            self._links.Z[row, s] = z * inputs.whitening[row // shape.antennas]
        self._links.listen()
        self._write_rates(block)
        self._write_combiners(block)

    def _write_rates(self, block: Any) -> None:
        code, links, K, receivers = self.code, self._links, self.shape.users, self.shape.receivers
        shapes = {
            "intended": (K,),
            "leakage": (K,),
            "secrecy": (K,),
            "pair_leakage": (K, receivers),
            "secrecy_sum": (),
            "objective": (),
        }
        out = {name: code.work.array(*shape, bits=self.shape.stored_bits) for name, shape in shapes.items()}
        intended, leakage = links.user_rates()
        for k in code.loop(K):
            intended[k], leakage[k] = intended[k] * _BITS_PER_NAT, leakage[k] * _BITS_PER_NAT
            out["intended"][k], out["leakage"][k] = intended[k], leakage[k]
            out["secrecy"][k] = (intended[k] - leakage[k]).at_least(0.0)
            for e in code.loop(receivers):
                out["pair_leakage"][k, e] = links.leak(k, e) * _BITS_PER_NAT
        ops, scale = self.inputs.utility.ops, code.variable(1.0, 64)
        out["secrecy_sum"][()] = self.inputs.utility().secrecy_sum(intended, leakage, ops)
        for utility in self.inputs.utility.each_kind():
            out["objective"][()], scale[()] = utility.objective(intended, leakage, ops), utility.scale(ops)
        for name, array in out.items():
            transfer.write(array, name, block)
        self._write_multipliers(scale[()], block)

    def _write_multipliers(self, scale: Real, block: Any) -> None:
        """The twin of `store_multipliers`. A null address stands for a result that isn't wanted."""
        code, shape, noted = self.code, self.shape, self.ascent.job_state
        amplitudes, first = self.inputs.amplitudes, MULTIPLIERS
        parts: list[tuple[str, int, Term]] = [
            ("power", shape.limits, lambda i: _BITS_PER_NAT / (amplitudes[i] * amplitudes[i]))
        ]
        parts += [("rate", shape.users, lambda _: 1.0)] * (not shape.linear)
        for kind, size in shape.constraints.items():
            parts.append((kind.option, size, (lambda _: 1.0) if kind.is_on_rates() else lambda _: _BITS_PER_NAT))
        for name, size, unit in parts:
            out = code.work.array(size, bits=shape.stored_bits)
            with code.when(code.is_given(f"{name}_multipliers")):
                for i in code.loop(size):
                    out[i] = noted[first + i] * scale * unit(i)
                transfer.write(out, f"{name}_multipliers", block)
            first += size

    def _write_combiners(self, block: Any) -> None:
        code, shape, links = self.code, self.shape, self._links
        M, d = shape.antennas, shape.streams
        U = code.work.array(shape.users, d, M, kind="complex", bits=shape.stored_bits)
        for k in code.loop(shape.users):
            for s in code.loop(d):
                for m in code.small(M):

                    def term(j: Any, k: Any = k, s: Any = s, m: Any = m) -> tuple[Complex, Complex]:
                        return links.Z[k * shape.antennas + j, k * d + s].conj(), links.tiers[0].inverses(k)[k, j, m]

                    U[k, s, m] = algebra.dot(code, M, term, 64) * self.inputs.whitening[k]
        transfer.write(U, "combiners", block)


def report_iterates(ascent: Ascent, storage: Storage, block: Any) -> None:
    """The best start's position as it is, and its state."""
    choose_winner(ascent, storage, block)
    transfer.write(ascent.best, "beamformers", block)
    transfer.write(ascent.job_state, "job_state", block)


def choose_winner(ascent: Ascent, storage: Storage, block: Any) -> None:
    winner = (ascent.best, ascent.job_state)
    for mine, stored in zip(winner, storage.job(block, 0), strict=True):
        mine.copy(stored)
    for start in ascent.code.loop(ascent.code.argument("starts"), 1):
        rival = storage.job(block, start)
        wins = rival[1][VALUE] > winner[1][VALUE]
        for mine, stored in zip(winner, rival, strict=True):
            algebra.assign(mine, lambda new, old: where(wins, new, old), stored, mine)
