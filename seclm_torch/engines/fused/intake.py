"""The kernel's first phase: normalise a block of channels, reduce it and set up a job for each start."""

from typing import Any

from ...status import Status
from ..shape import Shape
from . import transfer
from .groups import each_group
from .inversion import Inversion
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.flow import stage
from .language.gram_schmidt import orthonormalise
from .language.values import Complex, Real, where
from .learned.proposer import Proposer
from .objective import Objective
from .operations import LaneUtility
from .searched import Search
from .shortlist import Shortlist
from .signature import ITERATIONS, MULTIPLIERS, START_RATE, STATUS, VALUE
from .storage import Storage


class Block:
    """A block of the caller's inputs. Both the first phase and the last read them."""

    def __init__(self, code: Emitter, shape: Shape) -> None:
        self.code, self.shape, work = code, shape, code.work
        self.H = work.array(shape.rows, shape.transmit, kind="complex", bits=shape.stored_bits)
        self.whitening = work.array(shape.blocks, bits=64)  # 1 / sqrt(noise)
        self.amplitudes = work.array(len(shape.groups), bits=64)  # sqrt(power)
        self.utility = LaneUtility(code, shape, 64)

    @stage
    def read_block(self, block: Any) -> None:
        code, shape, noise = self.code, self.shape, self.code.work.array(self.shape.receivers, bits=64)
        transfer.read(self.H, "H", block)
        for name, array in {"noise": noise, "power": self.amplitudes, **self.utility.data}.items():
            transfer.read_option(array, name, block)
        algebra.assign(self.amplitudes, Real.sqrt, self.amplitudes)
        for i in code.loop(shape.blocks):
            receiver = where(i < shape.users, i, shape.users + (i - shape.users) // shape.fold)
            self.whitening[i] = 1 / noise[receiver].sqrt()


class Intake:
    """An iteration kernel has no `inputs`: it reads the objective's data as they are."""

    def __init__(self, inputs: Block | None, objective: Objective, storage: Storage) -> None:
        self.inputs, self.objective, self.storage = inputs, objective, storage
        self.code, self.shape = objective.code, objective.shape
        if self.shape.start != "given":
            self.inversion = Inversion(objective)

    def prepare(self, block: Any) -> None:
        objective = self.objective
        if self.inputs is None:
            for name, array in objective.data.items():
                transfer.read(array, name, block)
            if objective.surface:
                transfer.read(objective.surface.Q, "factors", block)
                objective.surface.form_channel()
        else:
            self.inputs.read_block(block)
            self._reduce(block)
            normalised = self.inputs.utility().normalised(self.inputs.utility.ops)
            for name, array in objective.utility.data.items():
                array.copy(getattr(normalised, name))
        for stored, mine in zip(self.storage.problem(block), objective.data.values(), strict=True):
            stored.copy(mine)
        self._open_jobs(block)

    def _open_jobs(self, block: Any) -> None:
        """The first `found` starts are the kernel's own, and the rest are given."""
        code, shape, objective = self.code, self.shape, self.objective
        objective.clear()
        if shape.start != "given":
            with code.when(code.argument("found") > 0):
                self._form_mmse()
                {"mmse": self._open_mmse, "searched": self._search, "learned": self._propose_starts}[shape.start](block)
        for start in code.loop(code.argument("starts"), code.argument("found")):
            self._open_given(block, start)
        prices = code.local(shape.limits)
        if self.inputs is None:
            transfer.read(prices, "prices", block)
        else:
            prices.fill(1 / shape.limits)
        for start in code.loop(code.argument("starts")):
            state = self.storage.job(block, start)[1]
            state[ITERATIONS], state[STATUS] = 0.0, float(Status.MAX_ITERATIONS)
            state.span(MULTIPLIERS, shape.multipliers).fill(0.0)
            state.span(MULTIPLIERS, shape.limits).copy(prices)

    def _open_mmse(self, block: Any) -> None:
        Shortlist(self.objective, self.storage, block).close()

    def _open_given(self, block: Any, start: Any) -> None:
        objective, (best, state) = self.objective, self.storage.job(block, start)
        self._read_start(block * self.code.argument("starts") + start)
        best.copy(objective.position)
        objective.evaluate()
        state[VALUE], factor = objective.value[()], objective.limits.full_power_factor(objective.V)
        algebra.assign(objective.V, lambda v: v * factor, objective.V)
        objective.evaluate()
        state[START_RATE] = objective.mean_rate()

    @stage
    def _reduce(self, block: Any) -> None:
        """Scale the channels, and express those of each large group in an orthonormal basis."""
        code, shape, inputs, H = self.code, self.shape, self.inputs, self.objective.H
        assert inputs is not None
        for group in each_group(code, shape):
            reducing = group.dimensions < group.antennas

            def basis_row(row: Any) -> LaneArray:
                return self.storage.basis(block)[row].span(group.first_antenna, group.antennas)

            for row in code.loop(shape.rows):
                scale = inputs.whitening[row // shape.antennas] * inputs.amplitudes[group.index]
                given = inputs.H[row].span(group.first_antenna, group.antennas)
                algebra.assign(basis_row(row) if reducing else group.of(H[row]), lambda entry: entry * scale, given)
            if reducing:
                orthonormalise(code, shape.rows, basis_row, lambda row: group.of(H[row]))

    @stage
    def _read_start(self, job: Any) -> None:
        """The given start [senders, N, d] of job block x starts + start, in the reduced coordinates."""
        code, shape, V, d = self.code, self.shape, self.objective.V, self.shape.streams
        starts, found = code.argument("starts"), code.argument("found")
        given = code.work.array(shape.senders, shape.transmit, d, kind="complex")
        transfer.read(given, "given_starts", job // starts, job % starts - found, starts - found)
        basis = self.storage.basis(job // starts)
        for group in each_group(code, shape):
            first = group.first_antenna

            def beam(i: Any, s: Any, first: Any = first) -> Complex:
                return given[s // d, first + i, s % d]

            if group.dimensions < group.antennas:
                sizes = (group.dimensions, shape.columns, group.antennas)
                entries = algebra.products(code, *sizes, lambda j, i: basis[j, first + i], beam, code.bits)
            else:
                entries = ((i, s, beam(i, s)) for i in code.loop(group.antennas) for s in code.loop(shape.columns))
            for j, s, entry in entries:
                group.of(V)[j, s] = entry

    @stage
    def _form_mmse(self) -> None:
        self.inversion.form_mmse()

    @stage
    def _search(self, block: Any) -> None:
        Search(self.inversion, self.storage).run(block)

    @stage
    def _propose_starts(self, block: Any) -> None:
        Proposer(self.objective, self.storage).run(block)
