"""The sizes of a problem as an engine iterates on it. A kernel is compiled for them, and costs follow from them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any, Literal

import torch

from ..model.constraints import BUILT_IN, Constraint
from ..model.inputs import Inputs
from ..model.threat import PAPERS, Threat
from ..planning.plan import Plan
from ..solvers.closed_form import MMSE
from ..solvers.quasi_newton import QuasiNewton

_MOST_RUNS = 8  # of equal power groups. Each run has its own code, so more are listed in an array
_SHARED_ROWS = 64  # up to here, given starts use the kernel that can search too, and a call needs one fewer


@dataclass(frozen=True)
class Tier:
    """Consecutive receivers with one antenna count."""

    first: int
    count: int
    antennas: int
    first_row: int

    def row_of(self, receiver: Any) -> Any:
        return self.first_row + (receiver - self.first) * self.antennas


@dataclass(frozen=True, kw_only=True)
class Shape:
    """Sizes and precisions. Everything else, such as the batch size or the tolerance, is an argument of the kernel."""

    users: int
    receivers: int  # users and outside eavesdroppers
    antennas: int  # of a user
    fold: int  # an outside eavesdropper has this many times as many, after padding
    streams: int
    groups: tuple[int, ...]  # antenna counts; just the total if the groups are listed
    stored_bits: int  # 32 or 64: the precision of the channels and the results
    bits: int  # the precision of the iterations
    start: Literal["mmse", "searched", "learned", "given"]  # what it can form itself; it can always read given ones
    vector_bits: int = 512
    threat: Threat = PAPERS
    linear: bool = True  # whether the utility is
    caps_leakage: bool = False
    network_widths: tuple[int, ...] = ()  # of a learned start: its pair and stream widths
    profiled: bool = False

    # An iteration kernel gets a problem that is already normalised and transformed. Only it has the fields below.
    iterates_only: bool = False
    clustered: bool = False  # each user has its own antennas
    total_limit: bool = False  # beside those of the groups
    listed_groups: int = 0  # if not 0, their count; an array then gives the group of every `grain` antennas
    grain: int = 1
    draws: int = 0  # of uncertain channels
    error_block: int = 0  # if not 0, the signals are drawn, from covariances with blocks of this size
    variance_sets: int = 0  # 1, or the senders if each has errors of its own
    elements: int = 0  # of a surface
    group_size: int = 0

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A small call looks its shape up several times."""
        return hash(repr(self))

    def holds(self, other: "Shape") -> bool:
        """Whether its kernel can run the other's solves too, with spare columns or in a higher precision."""
        roomy = (
            self.streams >= other.streams
            and self.bits >= other.bits
            and other.threat in (self.threat, self.threat.quiet)
        )
        alike = replace(other, streams=self.streams, bits=self.bits, threat=self.threat) == self
        return roomy and alike and self.start == "searched" and not self.iterates_only

    @property
    def dtype(self) -> torch.dtype:
        """Of the iterations."""
        return torch.complex64 if self.bits == 32 else torch.complex128

    @property
    def sets(self) -> int:
        """Of transmit antennas."""
        return self.senders if self.clustered else 1

    @property
    def limits(self) -> int:
        return self.group_count + self.total_limit

    @cached_property
    def constraints(self) -> dict[type[Constraint], int]:
        """The kinds that a kernel has, with the lengths of their levels. Every fair one has the minimum rate."""
        sizes = (self.users * (not self.linear), self.users * self.caps_leakage, *[self.threat.probes] * 2)
        return {kind: size for kind, size in zip(BUILT_IN, sizes, strict=True) if size}

    @property
    def multipliers(self) -> int:
        """The length of `Outcome.multipliers`, if all those constraints were set."""
        return self.limits + self.users * (not self.linear) + sum(self.constraints.values())

    @cached_property
    def slot_entries(self) -> int:
        """Those of all receivers' covariances in `model.links`."""
        return (self.senders + 1) * sum(tier.count * tier.antennas**2 for tier in self.tiers)

    @cached_property
    def lanes(self) -> int:
        return self.vector_bits // self.bits

    @cached_property
    def blocks(self) -> int:
        """The receive antennas, in units of a user's."""
        return self.users + (self.receivers - self.users) * self.fold

    @cached_property
    def rows(self) -> int:
        return self.blocks * self.antennas

    @property
    def listeners(self) -> int:
        """The receivers that are no probes."""
        return self.receivers - self.threat.probes

    @property
    def tiers(self) -> list[Tier]:
        if self.fold == 1:
            return [Tier(0, self.receivers, self.antennas, 0)]
        outside = Tier(self.users, self.receivers - self.users, self.fold * self.antennas, self.users * self.antennas)
        return [Tier(0, self.users, self.antennas, 0), outside]

    @cached_property
    def beams(self) -> int:
        return self.users * self.streams

    @cached_property
    def senders(self) -> int:
        return self.users + self.threat.jammers(self.streams)

    @cached_property
    def columns(self) -> int:
        """The users' `beams`, then those of artificial noise, then zeros up to a whole sender."""
        return self.senders * self.streams

    @property
    def slots(self) -> int:
        return self.users + 1 + self.threat.cancels

    def row_of(self, stream: Any) -> Any:
        """The receive antenna that goes with a stream: one of its user's first d."""
        if self.streams == self.antennas:
            return stream
        return stream // self.streams * self.antennas + stream % self.streams

    @cached_property
    def transmit(self) -> int:
        return sum(self.groups)

    def reduced(self, antennas: int) -> int:
        return antennas if self.iterates_only else min(antennas, self.rows)

    @cached_property
    def dimensions(self) -> int:
        """Transmit dimensions after the reduction."""
        return sum(map(self.reduced, self.groups))

    @property
    def beam_entries(self) -> int:
        """The real entries of the beamformers. In a position the surface's factors follow, and in a step its turns."""
        return 2 * self.dimensions * self.columns

    @property
    def turn_entries(self) -> int:
        return self.elements * self.group_size

    @property
    def group_count(self) -> int:
        return self.listed_groups or len(self.groups)

    @property
    def runs(self) -> list[tuple[int, int]]:
        """(antennas, count) of each run of equal groups, which one loop can serve."""
        return [(size, len(list(run))) for size, run in groupby(self.groups)]


_interned = lru_cache(maxsize=64)(Shape)  # a shape remembers what it has worked out


def shape_of(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> Shape:
    """That of a kernel for the whole solve or, where some stage is only on torch, of an iteration kernel."""
    limits, solver = inputs.limits, plan.solver
    whole = _interned(
        users=inputs.H.shape[1],
        receivers=inputs.receiver_shape[0],
        antennas=inputs.H.shape[2] if solver.folds else inputs.receiver_shape[1],
        fold=inputs.fold if solver.folds else 1,
        streams=inputs.streams,
        groups=limits.groups,
        stored_bits=4 * inputs.H.dtype.itemsize,
        bits=4 * dtype.itemsize,
        start=_start_of(inputs, plan),
        threat=inputs.threat,
        linear=inputs.utility.is_linear,
        caps_leakage=inputs.utility.max_leakage is not None,
        network_widths=plan.proposals.widths if plan.proposals and not inputs.threat.artificial_noise else (),
    )
    plain = inputs.is_plain and limits.total_shares is None and len(whole.runs) <= _MOST_RUNS
    if plain and solver.folds and not plan.large(inputs) and inputs.utility.own is None:
        return whole
    return _iteration_shape(whole, inputs, plan)


def _start_of(inputs: Inputs, plan: Plan) -> str:
    noisy = inputs.threat.artificial_noise
    if plan.budget:
        return "searched"
    if plan.proposals and not noisy:
        return "learned"
    if plan.init is None and plan.starts == 1 and isinstance(plan.solver, QuasiNewton | MMSE) and not noisy:
        return "mmse"
    return "searched" if plan.solver._iterates and inputs.extent(folded=True)[0] <= _SHARED_ROWS else "given"


def _iteration_shape(whole: Shape, inputs: Inputs, plan: Plan) -> Shape:
    """After the transforms of `planning.preparation`, or those of a surface."""
    limits, blocks, clustered = inputs.limits, inputs.error_blocks, inputs.serving is not None
    (elements, group_size, _), groups = inputs.surface_sizes, inputs.limits.groups
    if blocks and max(blocks) > 1:
        groups = (max(blocks),) * len(blocks) if len(groups) > 1 else (inputs.padded_transmit,)
    reducible = inputs.is_plain and inputs.utility.own is None
    small_surface = elements and reducible and not plan.large(inputs)  # any other is prepared as beams alone are
    if small_surface or (reducible and plan.solver._reduces and not elements):
        groups = tuple(min(size, whole.rows + elements) for size in groups)
    dimensions = inputs.own_antennas if clustered else sum(groups)
    listed = len(groups) > 1 and (clustered or len(list(groupby(groups))) > _MOST_RUNS)
    searches = small_surface and plan.budget and limits.total_shares is None and not listed
    shares_errors = not clustered or (blocks and dimensions == inputs.padded_transmit)
    return replace(
        whole,
        groups=(dimensions,) if listed or clustered else groups,
        stored_bits=whole.bits,
        start="searched" if searches else "given",
        network_widths=(),
        iterates_only=True,
        clustered=clustered,
        total_limit=limits.total_shares is not None,
        listed_groups=len(groups) * listed,
        grain=math.gcd(dimensions, *groups) if listed else 1,
        draws=inputs.draws.design_count if inputs.draws else 0,
        error_block=max(blocks, default=0),
        variance_sets=0 if inputs.draws is None else 1 if shares_errors else whole.senders,
        elements=elements,
        group_size=group_size,
    )
