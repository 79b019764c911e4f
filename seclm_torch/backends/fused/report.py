"""The kernel's last phase; the twin of `eager.report`. Scores exactly what it stores, in double precision."""

import math
from typing import Any

from ...model.power import rounding_margin
from . import transfer
from .ascent import Ascent
from .intake import Block
from .language import algebra
from .language.flow import stage
from .language.values import Complex, where
from .links import Links
from .pools import each_pool
from .signature import ITERATIONS, STATUS, VALUE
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
        for pool in each_pool(code, shape):
            part, first, reduced = full.span(pool.first_antenna, pool.antennas), pool.first_antenna, pool.of(W)
            if pool.dimensions < pool.antennas:
                sizes = (pool.antennas, shape.columns, pool.dimensions)
                entries = (lambda i, j: basis[j, first + i].conj(), lambda j, s: reduced[j, s])
                for i, s, entry in algebra.products(code, *sizes, *entries, code.bits):
                    part[i, s] = entry
            else:
                part.copy(reduced)
            fullest[()] = algebra.inner(part, part, 64).at_least(fullest[()])
        shrink = 1 / (fullest[()].sqrt() * margin).at_least(1.0)
        for pool in each_pool(code, shape):
            scale = self.inputs.amplitudes[pool.index] * shrink
            for i in code.loop(pool.first_antenna + pool.antennas, pool.first_antenna):
                for k in code.loop(shape.senders):
                    for s in code.small(d):
                        self._V[k, i, s] = full[i, k * d + s] * scale
        transfer.write(self._V.span(0, shape.users), "beamformers", block)
        if rank := shape.threat.artificial_noise:
            noise = code.work.array(shape.transmit, rank, kind="complex", bits=shape.stored_bits)
            for i in code.loop(shape.transmit):
                for beam in code.loop(rank):
                    noise[i, beam] = self._V[shape.users + beam // d, i, beam % d]
            transfer.write(noise, "artificial_noise", block)
        for name, column in (("iterations", ITERATIONS), ("status", STATUS)):
            transfer.write_integer(code, self.ascent.ledger[column], name, block)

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
        users, utility = self.inputs.utility.users, self.inputs.utility()
        out["secrecy_sum"][()] = utility.secrecy_sum(intended, leakage, users)
        out["objective"][()] = utility.objective(intended, leakage, users)
        for name, array in out.items():
            transfer.write(array, name, block)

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


def report_bare(ascent: Ascent, storage: Storage, block: Any) -> None:
    """The best start's position as it is, and its ledger."""
    choose_winner(ascent, storage, block)
    transfer.write(ascent.best, "beamformers", block)
    transfer.write(ascent.ledger, "ledger", block)


def choose_winner(ascent: Ascent, storage: Storage, block: Any) -> None:
    winner = (ascent.best, ascent.ledger)
    for mine, stored in zip(winner, storage.job(block, 0), strict=True):
        mine.copy(stored)
    for start in ascent.code.loop(ascent.code.argument("starts"), 1):
        rival = storage.job(block, start)
        wins = rival[1][VALUE] > winner[1][VALUE]
        for mine, stored in zip(winner, rival, strict=True):
            algebra.assign(mine, lambda new, old: where(wins, new, old), stored, mine)
