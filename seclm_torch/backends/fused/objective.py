"""The smoothed objective and its gradient for the fused back end; the twin of `model.objective`."""

from ...model.objective import MIN_EXPONENT
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.flow import stage
from .language.values import Real, where
from .links import Links
from .power import Limits
from .shape import Shape
from .users import LaneUsers, utility_of


class Objective:
    """Evaluates the beamformers `V` [n, K d] on the reduced channels `H` [(K + E) M, n] at the temperature `tau`.

    With clusters, each user has its own H.
    """

    def __init__(self, code: Emitter, shape: Shape) -> None:
        self.code, self.shape, work = code, shape, code.work
        self.H = work.array(*[shape.users] * shape.clustered, shape.rows, shape.dimensions, kind="complex")
        self.limits = Limits(code, shape)
        self.weights, self.tau = work.array(shape.users), work.array()
        self.V = work.array(shape.dimensions, shape.beams, kind="complex")
        self.gradient = work.array(shape.dimensions, shape.beams, kind="complex")
        self.links = Links(code, shape, shape.bits)
        self.penalties = work.array(shape.receivers, shape.users)
        self.marginal_weights = work.array(shape.users)
        self.value, self.smooth, self.gap = (work.array() for _ in range(3))

    @property
    def data(self) -> dict[str, LaneArray]:
        """All that makes up an instance, by its name among the kernel's arguments."""
        return {"H": self.H, "weights": self.weights, **self.limits.data}

    @stage
    def evaluate(self) -> None:
        """Set the values and the penalties."""
        code, shape, H, V = self.code, self.shape, self.H, self.V
        for k in code.loop(shape.users if shape.clustered else 1):
            own, first, count = (H[k], k * shape.streams, shape.streams) if shape.clustered else (H, 0, shape.beams)
            entries = (lambda r, i: own[r, i], lambda i, s: V[i, first + s])
            for row, s, z in algebra.products(code, shape.rows, count, shape.dimensions, *entries, shape.bits):
                self.links.Z[row, first + s] = z
        self.links.listen()
        self._soften()

    @stage
    def differentiate(self) -> None:
        """Set `gradient`, d smooth / d conj(V), after `evaluate`."""
        code, shape, H, Z = self.code, self.shape, self.H, self.links.Z
        self.links.back_project(self.penalties, self.marginal_weights)
        if shape.clustered:
            return self._pull_back_clusters()
        sizes = (shape.dimensions, shape.beams, shape.rows)
        for i, beam, g in algebra.products(code, *sizes, lambda i, r: H[r, i].conj(), lambda r, s: Z[r, s], shape.bits):
            self.gradient[i, beam] = g

    def _pull_back_clusters(self) -> None:
        """Row by row, so that each user's channel is read once and in order."""
        code, shape = self.code, self.shape
        total = code.local(shape.dimensions, kind="complex")
        for s in code.loop(shape.beams):
            total.fill(0.0)
            for rows in code.tiles(shape.rows, 4):
                signals = [self.links.Z[row, s] for row in rows]
                for i in code.loop(shape.dimensions):
                    for row, z in zip(rows, signals, strict=True):
                        total[i] = total[i].plus(self.H[s // shape.streams, row, i].conj(), z)
            for i in code.loop(shape.dimensions):
                self.gradient[i, s] = total[i]

    def mean_rate(self) -> Real:
        """The weighted mean of the intended rates, after `evaluate`."""
        users = LaneUsers(self.code, self.shape.users, self.code.bits)
        return utility_of(self.weights).mean_rate(users.each(self.links.intended), users)

    def _soften(self) -> None:
        code, links, receivers = self.code, self.links, self.shape.receivers
        users, utility = LaneUsers(code, self.shape.users, code.bits), utility_of(self.weights)
        (intended, worst), coldness = links.user_rates(), 1 / self.tau[()]
        softened, totals = code.local(self.shape.users), code.local(self.shape.users)
        for k in code.loop(self.shape.users):
            total = code.variable(0.0)
            for e in code.small(receivers):
                term = where(e == k, 0.0, ((links.leak(k, e) - worst[k]) * coldness).at_least(MIN_EXPONENT).exp())
                self.penalties[e, k] = term
                total[()] += term
            totals[k] = total[()].at_least(1.0)  # only a user with no listener has no term
            softened[k] = worst[k] + self.tau[()] * totals[k].log()
        self.value[()], self.smooth[()] = (
            utility.value(intended, worst, users),
            utility.value(intended, softened, users),
        )
        self.marginal_weights.copy(utility.marginal_weights(intended, softened, users))
        gap = code.variable(0.0)
        for k in code.loop(self.shape.users):
            share = utility.leakage_weight * self.marginal_weights[k] / totals[k]
            for e in code.small(receivers):
                self.penalties[e, k] *= share
                gap[()] += self.penalties[e, k] * (worst[k] - links.leak(k, e))
        self.gap[()] = gap[()]
