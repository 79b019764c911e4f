"""The smoothed objective and its gradient for the fused back end; the twin of `model.objective`."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

from ...model.duals import Smoothing
from ...model.objective import MIN_EXPONENT
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.flow import stage
from .language.values import Complex, Mask, Real, where
from .links import Links
from .power import Limits
from .shape import Shape
from .surface import Surface
from .users import LaneDuals, LaneUtility

_INTENDED, _WORST, _SOFTENED, _SLACK = range(4)  # a user's figures; slack is the mean shortfall under its shares


class Objective:
    """Evaluates the beamformers `V` [n, columns] on the reduced channels `H` [(K + E) M, n] at the temperature `tau`.

    With clusters, each sender has its own H. Under uncertainty, rates are means over the draws in `sample`. With a
    surface, H follows from its part of `position`.
    """

    def __init__(self, code: Emitter, shape: Shape) -> None:
        self.code, self.shape, work = code, shape, code.work
        self.H = work.array(*[shape.senders] * shape.clustered, shape.rows, shape.dimensions, kind="complex")
        self.sample = work.array(shape.draws, *self.H.shape, kind="complex")
        self.variance = work.array(
            shape.senders if shape.clustered else 1, shape.rows * (shape.draws > 0), shape.dimensions
        )
        self.limits = Limits(code, shape)
        self.utility, self.tau = LaneUtility(code, shape, code.bits), work.array()
        self.weights = self.utility.data["weights"]
        self.duals = LaneDuals(code, shape.users) if shape.min_rates or shape.fairness != "sum" else None
        self.position, self.slope = (work.array(shape.beam_entries + n * shape.turn_entries) for n in (2, 1))
        self.V, self.gradient = self.beams_of(self.position), self.beams_of(self.slope)
        self.surface = Surface(shape, self.H, self.position) if shape.elements else None
        self.links = Links(code, shape, shape.bits)
        self.penalties = work.array(shape.receivers, shape.users)
        self.marginal_weights = work.array(shape.users)
        self.value, self.smooth, self.gap, self.unsettled = (work.array() for _ in range(4))
        self._of_draw = work.array(4, shape.users)
        self._means = work.array(4, shape.users) if shape.draws else self._of_draw

    @property
    def data(self) -> dict[str, LaneArray]:
        """All that makes up an instance, by its name among the kernel's arguments."""
        duals = {"duals": self.duals.array} if self.duals else {}
        uncertain = {"sample": self.sample, "variance": self.variance} if self.shape.draws else {}
        channels = self.surface.data if self.surface else {"H": self.H}
        return {**channels, **self.utility.data, **self.limits.data, **uncertain, **duals}

    def beams_of(self, vector: LaneArray) -> LaneArray:
        """[n, columns], of a position, a slope or a step."""
        return vector.part(0, self.shape.dimensions, self.shape.columns, kind="complex")

    @property
    def intended(self) -> LaneArray:
        """[K], after `evaluate`."""
        return self._means[_INTENDED]

    @stage
    def evaluate(self) -> None:
        """Set the values and the marginal weights and, for known channels, the penalties."""
        if self.shape.draws:
            return self._average(lambda draw: None)
        if self.surface:
            self.surface.form_channel()
        self._hear(self.H)
        self._sum_up()
        self._penalise()

    def examine(self, steps_on: Mask | None = None) -> None:
        """`evaluate`, and set `gradient`, d smooth / d conj(V). Only duals need it if no lane `steps_on`."""
        if not self.shape.draws:
            self.evaluate()
            with self.code.when(True if steps_on is None or self.duals else steps_on):
                self.differentiate()
            return
        if self.duals:
            self.evaluate()
        else:
            self.marginal_weights.copy(self.weights)
        self.gradient.fill(0.0)
        self._average(self._add_gradient)
        algebra.assign(self.gradient, lambda total: total * (1 / self.shape.draws), self.gradient)

    @stage
    def differentiate(self) -> None:
        self._pull_back(self.H)
        if self.surface:
            self.surface.differentiate(self.V, self.links.Z, self.slope)

    def each_draw(self, most: int) -> Iterator[Any]:
        """A loop in which the links and the penalties are those of each of the first draws."""
        for draw in self.code.loop(min(most, self.shape.draws or 1)):
            if self.shape.draws:
                self._hear_draw(draw)
                self._penalise()
            yield draw

    def mean_rate(self) -> Real:
        """The weighted mean of the intended rates, after `evaluate`."""
        return self.utility().mean(lambda k: self.intended[k], self.utility.users)

    @stage
    def advance_duals(self) -> None:
        """After `evaluate`."""
        assert self.duals
        self.duals.store(self._smoothing().advanced(self.intended, self._means[_WORST], self.shape.streams))

    def levelling(self) -> LaneArray:
        """[K], after `evaluate`."""
        return self._smoothing().levelling(self.intended, self._means[_WORST], self.shape.streams)

    def _smoothing(self) -> Smoothing:
        assert self.duals
        return Smoothing(self.utility(), self.duals.load(), self.utility.users)

    def _average(self, also: Callable[[Any], None]) -> None:
        self._means.fill(0.0)
        for draw in self.code.loop(self.shape.draws):
            self._hear_draw(draw)
            algebra.assign(self._means, operator.add, self._means, self._of_draw)
            also(draw)
        algebra.assign(self._means, lambda total: total * (1 / self.shape.draws), self._means)
        self._sum_up()

    @stage
    def _hear_draw(self, draw: Any) -> None:
        self._hear(self.sample[draw])

    @stage
    def _add_gradient(self, draw: Any) -> None:
        self._penalise()
        self._pull_back(self.sample[draw])

    def _hear(self, H: LaneArray) -> None:
        code, shape, V = self.code, self.shape, self.V
        for k in code.loop(shape.senders if shape.clustered else 1):
            own, first, count = (H[k], k * shape.streams, shape.streams) if shape.clustered else (H, 0, shape.columns)
            entries = (lambda r, i: own[r, i], lambda i, s: V[i, first + s])
            for row, s, z in algebra.products(code, shape.rows, count, shape.dimensions, *entries, shape.bits):
                self.links.Z[row, first + s] = z
        self.links.listen()
        self._soften()

    def _pull_back(self, H: LaneArray) -> None:
        code, shape, Z = self.code, self.shape, self.links.Z
        self.links.back_project(self.penalties, self.marginal_weights)
        sizes, entries = (
            (shape.dimensions, shape.columns, shape.rows),
            (lambda i, r: H[r, i].conj(), lambda r, s: Z[r, s]),
        )
        for i, s, g in self._by_cluster(H) if shape.clustered else algebra.products(code, *sizes, *entries, shape.bits):
            self.gradient[i, s] = self.gradient[i, s] + g if shape.draws else g

    def _by_cluster(self, H: LaneArray) -> Iterator[tuple[Any, Any, Complex]]:
        """H^H Z row by row, so that each sender's channel is read once and in order."""
        code, shape = self.code, self.shape
        total = code.local(shape.dimensions, kind="complex")
        for s in code.loop(shape.columns):
            total.fill(0.0)
            for rows in code.tiles(shape.rows, 4):
                signals = [self.links.Z[row, s] for row in rows]
                for i in code.loop(shape.dimensions):
                    for row, z in zip(rows, signals, strict=True):
                        total[i] = total[i].plus(H[s // shape.streams, row, i].conj(), z)
            for i in code.loop(shape.dimensions):
                yield i, s, total[i]

    def _soften(self) -> None:
        """Set this draw's figures, and `penalties` to each listener's share in the soft maximum."""
        code, links, figures, tau = self.code, self.links, self._of_draw, self.tau[()]
        (intended, worst), coldness = links.user_rates(), 1 / tau
        for k in code.loop(self.shape.users):
            total, slack = code.variable(0.0), code.variable(0.0)
            for e in code.small(self.shape.receivers):
                shortfall = links.leak(k, e) - worst[k]
                term = (
                    tau.like(1.0) if self.shape.threat.colludes else (shortfall * coldness).at_least(MIN_EXPONENT).exp()
                )
                self.penalties[e, k] = term = where(links.is_deaf(k, e), 0.0, term)
                total[()] += term
                slack[()] -= term * shortfall
            # Only a user with no listener has no term.
            total[()] = 1.0 if self.shape.threat.colludes else total[()].at_least(1.0)
            share = 1 / total[()]
            for e in code.small(self.shape.receivers):
                self.penalties[e, k] *= share
            figures[_INTENDED, k], figures[_WORST, k] = intended[k], worst[k]
            figures[_SOFTENED, k], figures[_SLACK, k] = worst[k] + tau * total[()].log(), slack[()] * share

    def _sum_up(self) -> None:
        users, utility, means = self.utility.users, self.utility(), self._means
        self.value[()] = utility.value(self.intended, means[_WORST], users)
        if self.duals:
            rates = (utility.rate(self.intended, means[leakage]) for leakage in (_SOFTENED, _WORST))
            self.smooth[()], marginal, self.unsettled[()] = self._smoothing().evaluate(*rates)
        else:
            self.smooth[()], marginal = utility.value(self.intended, means[_SOFTENED], users), self.weights
        self.marginal_weights.copy(marginal)
        self.gap[()] = users.total(lambda k: self.marginal_weights[k] * means[_SLACK, k]) * utility.leakage_weight

    def _penalise(self) -> None:
        """From the listeners' shares to their weights in the gradient."""
        for k in self.code.loop(self.shape.users):
            weight = self.marginal_weights[k] * self.utility().leakage_weight
            for e in self.code.small(self.shape.receivers):
                self.penalties[e, k] *= weight
