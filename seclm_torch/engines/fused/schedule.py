"""The kernel's second phase: lanes take jobs from a queue, so that none idles while a slow neighbour finishes."""

from typing import Any

from ...tuning import ROUND
from .language.assembly import FLOATS
from .language.flow import stage
from .language.values import Index, Mask, where
from .quasi_newton import Ascent
from .signature import ITERATIONS, VALUE
from .storage import Storage

IDLE = -1


class Schedule:
    """Job j is start j % starts of instance j // starts."""

    def __init__(self, ascent: Ascent, storage: Storage) -> None:
        self.ascent, self.storage, self.code = ascent, storage, ascent.code
        # Integers in the work area: each lane's job, the next job in the queue, and the steps taken.
        self._counters = self.code.work.array(2, bits=64)
        self._queue, self._steps = self.code.lanes, self.code.lanes + 1

    def run(self) -> None:
        code, ascent = self.code, self.ascent
        ascent.clear()
        self._counters.fill(0.0)
        for lane in code.loop(code.lanes):
            self._set(lane, IDLE)
        with code.repeat() as leave_unless:
            self._exchange_jobs()
            leave_unless((ascent.running[()] > 0.5).any() & code.is_clear("stop"))
            self._take_round()

    def _take_round(self) -> None:
        code, ascent = self.code, self.ascent
        ascent.begin_round()
        self._record(ascent.active())
        first, before = self._get(self._steps), ascent.job_state[ITERATIONS]
        for iteration in code.loop(first + ROUND, first):
            with code.when(ascent.active().any() & code.is_clear("stop")):
                self._record(ascent.iterate(iteration))
        self._set(self._steps, first + ROUND)
        ascent.end_round(ascent.job_state[ITERATIONS] - before >= ROUND)
        ascent.note_multipliers()

    @stage
    def _exchange_jobs(self) -> None:
        """Lanes that have stopped hand in their job and take the next."""
        code, ascent = self.code, self.ascent
        with code.when(~(ascent.running[()] > 0.5).any() & (code.argument("starts") == 1)):
            self._exchange_block()
        stopped = ascent.running[()] < 0.5
        for lane in code.loop(code.lanes):
            with code.when(stopped.lane(lane)):
                with code.when(self._get(lane) > IDLE):
                    self._hand_in(lane)
                job = self._get(self._queue)
                with code.when(job < code.argument("count") * code.argument("starts")):
                    self._take(lane, job)
                    self._set(self._queue, job + 1)

    def _hand_in(self, lane: Any) -> None:
        stored, slot = self._stored(self._get(lane))
        for theirs, mine in zip(stored[:2], (self.ascent.best, self.ascent.job_state), strict=True):
            theirs.copy_lane(slot, mine, lane)
        self._set(lane, IDLE)

    def _take(self, lane: Any, job: Index) -> None:
        ascent, (stored, slot) = self.ascent, self._stored(job)
        for theirs, mine in zip(stored, (ascent.best, ascent.job_state, *ascent.objective.data.values()), strict=True):
            mine.copy_lane(lane, theirs, slot)
        ascent.running.store_lane(0, lane, "1.0")
        self._set(lane, job)

    def _exchange_block(self) -> None:
        """Whole vectors move several times as fast as their lanes do one by one."""
        code, ascent, first, job = self.code, self.ascent, self._get(0), self._get(self._queue)
        mine = (ascent.best, ascent.job_state, *ascent.objective.data.values())
        in_order = (first > IDLE) & (first % code.lanes == 0)
        for lane in range(1, code.lanes):
            in_order &= self._get(lane) == first + lane
        with code.when(in_order):
            for theirs, array in zip(self._stored(first)[0], mine[:2], strict=False):
                theirs.copy(array)
        with code.when(in_order | (job == 0)):
            whole = (job % code.lanes == 0) & (job + code.lanes <= code.argument("count"))
            for lane in code.loop(code.lanes):
                self._set(lane, where(whole, job + lane, IDLE))
            with code.when(whole):
                for theirs, array in zip(self._stored(job)[0], mine, strict=True):
                    array.copy(theirs)
                ascent.running[()] = 1.0
                self._set(self._queue, job + code.lanes)

    def _stored(self, job: Index) -> tuple[tuple[Any, ...], Index]:
        """A job's beamformers, job_state, channels and weights in storage, and its lane there."""
        starts, lanes = self.code.argument("starts"), self.code.width("jobs")
        instance = job // starts
        block = instance // lanes
        return (*self.storage.job(block, job % starts), *self.storage.problem(block)), instance % lanes

    def _record(self, active: Mask) -> None:
        """Write the best value so far to the history [jobs, history_length], if there is one."""
        code, job_state = self.code, self.ascent.job_state
        length = code.argument("history_length")
        with code.when(length > 0):
            for lane in code.loop(code.lanes):
                with code.when(active.lane(lane)):
                    place = self._get(lane) * length + job_state.whole(ITERATIONS, lane)
                    address = code.address("history", place * (code.bits // 8))
                    code.store(FLOATS[code.bits], job_state.load_lane(VALUE, lane), address)

    def _get(self, counter: Any) -> Index:
        return Index(self.code.current, self.code.load("i64", self._counter_address(counter)))

    def _set(self, counter: Any, value: Any) -> None:
        self.code.store("i64", value, self._counter_address(counter))

    def _counter_address(self, counter: Any) -> str:
        return self._counters.address(0, counter)
