"""The preconditioner under which the beamformers follow a surface; the twin of `ris.coupling`."""

from ...tuning import SURFACE_FLOOR
from .language import algebra
from .language.emitter import LaneArray
from .language.flow import stage
from .language.values import Real
from .objective import Objective
from .preconditioner import Preconditioner
from .surface import Linearisation


class Coupling:
    """Built at the point that `objective` last examined, of which it keeps copies, and applied to `vector` in place."""

    def __init__(self, objective: Objective, beams: Preconditioner, vector: LaneArray) -> None:
        assert objective.surface
        self.objective, self.surface, self.beams = objective, objective.surface, beams
        self.code, self.shape = objective.code, objective.shape
        work, shape = self.code.work, self.shape
        self.V, self.S = objective.beams_of(vector), self.surface.turns_of(vector)
        rx = work.array(shape.elements, shape.rows, kind="complex")
        self.linear = Linearisation(shape, rx, self.surface.linear.scratch)
        self.H, self.curvature = work.array(*objective.H.shape, kind="complex"), work.array(shape.elements)
        self.differences = work.array(*self.beams.curvatures.differences.shape, kind="complex")
        self.Z, self.curved = (work.array(shape.rows, shape.columns, kind="complex") for _ in range(2))

    @stage
    def factorise(self) -> None:
        code, elements = self.code, self.shape.elements
        self.beams.weigh_point()
        self.differences.copy(self.beams.curvatures.differences)  # factorising overwrites them
        self.beams.factorise_inverse()
        self.H.copy(self.objective.H)
        self.linear.incident.copy(self.surface.linear.incident)
        for r in code.loop(elements):
            self.linear.rx[r].copy(self.surface.turned[r])
        algebra.assign(self.curvature, Real.sqrt, self.surface.bends)
        total = algebra.sums(code, elements, lambda r: [self.curvature[r]], 1, code.bits)[0]
        floor = total * (SURFACE_FLOOR / elements) + algebra.TINY[code.bits] ** 0.5
        algebra.assign(self.curvature, lambda each: each + floor, self.curvature)

    def precondition(self) -> None:
        code, channel, V, S, n = self.code, self.objective.channel, self.V, self.S, self.shape.group_size
        alone = code.work.array(*V.shape, kind="complex")
        self.beams.precondition()
        alone.copy(V)
        channel.apply(self.H, V, self.Z)
        self._curve()
        for group, a, b, W in self.linear.pulled_back(self.curved):
            curvature = self.curvature[group * n + a] + self.curvature[group * n + b]
            S[group, a, b] = (S[group, a, b] - W.im) * 2 / curvature
        self.linear.signals(S, self.Z)
        self._curve()
        for i, s, entry in channel.adjoint(self.H, self.curved):
            V[i, s] = entry
        self.beams.precondition()
        algebra.assign(V, lambda first, restoring: first - restoring, alone, V)

    @stage
    def _curve(self) -> None:
        code, M, d, Z = self.code, self.shape.antennas, self.shape.streams, self.Z
        self.beams.curvatures.weigh(Z, self.curved)
        for k in code.loop(self.shape.users):
            for s in code.loop((k + 1) * d, k * d):
                for m in code.small(M):
                    self.curved[k * M + m, s] += algebra.dot(
                        code, M, lambda j: (self.differences[k, m, j], Z[k * M + j, s]), code.bits
                    )
