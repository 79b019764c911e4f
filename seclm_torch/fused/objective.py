"""The smoothed objective and its gradient for the fused back end; the twin of `seclm_torch.objective`."""

from ..objective import MIN_EXPONENT
from . import algebra
from .emitter import Emitter, stage
from .links import Links
from .shape import Shape
from .values import where


class Objective:
    """Evaluates the beamformers `V` [n, K d] on the reduced channels `H` [R M, n] at the temperature `tau`."""

    def __init__(self, code: Emitter, shape: Shape) -> None:
        self.code, self.shape, work = code, shape, code.work
        self.H = work.array(shape.rows, shape.dimensions, kind="complex")
        self.weights, self.tau = work.array(shape.users), work.array()
        self.V = work.array(shape.dimensions, shape.beams, kind="complex")
        self.gradient = work.array(shape.dimensions, shape.beams, kind="complex")
        self.links = Links(code, shape, shape.bits)
        self.penalties = work.array(shape.receivers, shape.users)
        self.value, self.smooth, self.gap, self.sum_rate = (work.array() for _ in range(4))

    @stage
    def evaluate(self) -> None:
        """Set the values and the penalties."""
        code, shape, H, V = self.code, self.shape, self.H, self.V
        sizes = (shape.rows, shape.beams, shape.dimensions)
        for row, beam, z in algebra.products(code, *sizes, lambda r, i: H[r, i], lambda i, s: V[i, s], shape.bits):
            self.links.Z[row, beam] = z
        self.links.listen()
        self._soften()

    @stage
    def differentiate(self) -> None:
        """Set `gradient`, d smooth / d conj(V), after `evaluate`."""
        code, shape, H, Z = self.code, self.shape, self.H, self.links.Z
        self.links.back_project(self.penalties, self.weights)
        sizes = (shape.dimensions, shape.beams, shape.rows)
        for i, beam, g in algebra.products(code, *sizes, lambda i, r: H[r, i].conj(), lambda r, s: Z[r, s], shape.bits):
            self.gradient[i, beam] = g

    def _soften(self) -> None:
        code, links, receivers = self.code, self.links, self.shape.receivers
        tau, leakage_weight = self.tau[()], code.argument("leakage_weight").to(code.bits)
        coldness = 1 / tau
        sum_rate, leakage, softening, gap = (code.variable(0.0) for _ in range(4))
        for k in code.loop(self.shape.users):
            worst, penalty = links.worst_leak(k), leakage_weight * self.weights[k]
            total = code.variable(0.0)
            for e in code.small(receivers):
                term = where(e == k, 0.0, ((links.leak(k, e) - worst) * coldness).at_least(MIN_EXPONENT).exp())
                self.penalties[e, k] = term
                total[()] += term
            total[()] = total[()].at_least(1.0)  # only a user with no listener has no term
            share = penalty / total[()]
            for e in code.small(receivers):
                self.penalties[e, k] *= share
                gap[()] += self.penalties[e, k] * (worst - links.leak(k, e))
            sum_rate[()] += self.weights[k] * links.intended(k)
            leakage[()] += penalty * worst
            softening[()] += penalty * total[()].log()
        self.sum_rate[()], self.gap[()] = sum_rate[()], gap[()]
        self.value[()] = sum_rate[()] - leakage[()]
        self.smooth[()] = self.value[()] - tau * softening[()]
