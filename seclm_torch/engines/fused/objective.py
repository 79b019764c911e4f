"""The smoothed objective and its gradient in a kernel; the twin of `model.objective`."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...model.constraints import Measures
from ...model.duals import Duals, Smoothing
from ...model.lagrangian import Multipliers
from ...model.objective import MIN_EXPONENT
from ...model.smoothed import Smoothed
from ...model.utility import Utility
from ..shape import Shape
from .channel import channel_of
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.flow import stage
from .language.values import Mask, Real, where
from .links import Links
from .operations import Kept, LaneUtility
from .power import Limits
from .surface import Surface

_INTENDED, _WORST, _SOFTENED, _SLACK = range(4)  # a user's figures; slack is the mean shortfall under its shares


class Objective:
    """Evaluates the beamformers `V` [n, columns] on the reduced channels `H` [(K + E) M, n] at the temperature `tau`.

    With clusters, each sender has its own H. Under uncertainty, rates are means over draws. With a surface, H follows
    from its part of `position`.
    """

    def __init__(self, code: Emitter, shape: Shape) -> None:
        self.code, self.shape, work = code, shape, code.work
        self.position, self.slope = (work.array(shape.beam_entries + n * shape.turn_entries) for n in (2, 1))
        self.V, self.gradient = self.beams_of(self.position), self.beams_of(self.slope)
        self.links, self.limits = Links(code, shape, shape.bits), Limits(code, shape)
        self.channel = channel_of(shape, self.V, self.links.Z, self.gradient)
        self.H = self.channel.H
        self.surface = Surface(shape, self.H, self.position) if shape.elements else None
        self.utility, self.tau = LaneUtility(code, shape, code.bits), work.array()
        self.weights = self.utility.data["weights"]

        def per_user() -> LaneArray:
            return work.array(shape.users)

        def per_probe() -> LaneArray | None:
            return work.array(shape.threat.probes) if shape.threat.probes else None

        self.duals = None if shape.linear else Kept(_room_for_duals(code, shape))
        self._smoothed = Kept(
            Smoothed(
                work.array(),
                per_user(),
                per_user(),
                per_user(),
                work.array(),
                per_probe(),
                per_probe(),
                per_user() if shape.caps_leakage else None,
            )
        )
        self.smoothed, self.value, self.gap = self._smoothed.arrays, work.array(), work.array()
        self.priors, self.shares, self.penalties = (work.array(shape.receivers, shape.users) for _ in range(3))
        self._of_draw = work.array(4, shape.users)
        self._means = work.array(4, shape.users) if shape.draws else self._of_draw
        self.intended, self.worst = self._means[_INTENDED], self._means[_WORST]
        self.measures = Measures(self.intended, self.worst, per_probe())

    @property
    def data(self) -> dict[str, LaneArray]:
        """All that makes up an instance, by its name among the kernel's arguments."""
        return {
            **self.channel.data,
            **(self.surface.data if self.surface else {}),
            **self.utility.data,
            **self.limits.data,
        }

    def beams_of(self, vector: LaneArray) -> LaneArray:
        """[n, columns], of a position, a slope or a step."""
        return vector.part(0, self.shape.dimensions, self.shape.columns, kind="complex")

    def clear(self) -> None:
        """For evaluations of which only the exact figures count."""
        for array in (self.tau, self.priors, *(self.duals.each_array() if self.duals else ())):
            array.fill(1.0)

    @stage
    def evaluate(self) -> None:
        """Set the rates, the values, the marginal weights and, for known channels, the listeners' shares."""
        self._average(with_gradient=False)

    def examine(self, steps_on: Mask | bool = True) -> None:
        """`evaluate`, and set `gradient`, d smoothed / d conj(V), unless no lane `steps_on`."""
        if not self.shape.draws:
            self.evaluate()
            with self.code.when(steps_on):
                self.differentiate(0)
            return
        if self.duals:  # each draw's gradient needs the marginal weights, which follow from all draws
            self.evaluate()
        else:
            self._keep_linear(self.utility(), 0.0)
        self._differentiate_draws()

    @stage
    def differentiate(self, draw: Any) -> None:
        self.penalise()
        self.links.back_project(self.penalties, self.smoothed.on_intended, self.smoothed.on_received)
        self.channel.add_gradient(draw)
        if self.surface and not self.shape.draws:
            self.surface.differentiate(self.V, self.links.Z, self.slope)

    def each_draw(self, most: int) -> Iterator[Any]:
        """After `examine`, a loop in which the links and the penalties are those of each of the first draws."""
        for draw in self.code.loop(min(most, self.shape.draws or 1)):
            if self.shape.draws:
                self._hear_draw(draw)
                self.penalise()
            yield draw

    def mean_rate(self) -> Real:
        """The weighted mean of the intended rates, after `evaluate`."""
        return self.utility().mean(lambda k: self.intended[k], self.utility.ops)

    def temperature(self, k: Any) -> Real:
        return self.tau[()] * self.duals.arrays.leak_scales[k] if self.duals else self.tau[()]

    def smoothing(self, utility: Utility) -> Smoothing:
        assert self.duals
        return Smoothing(utility, self.duals.load(), self.utility.ops)

    def penalise(self) -> None:
        """From the listeners' shares to their weights in the gradient."""
        for k in self.code.loop(self.shape.users):
            for e in self.code.small(self.shape.receivers):
                self.penalties[e, k] = self.shares[e, k] * self.smoothed.on_leakage[k]

    @stage
    def _differentiate_draws(self) -> None:
        self.channel.clear_gradient()
        self._average(with_gradient=True)
        self.channel.finish()
        if self.surface:
            self.surface.differentiate(self.V, self.channel.in_mean, self.slope)

    def _average(self, with_gradient: bool) -> None:
        if self.surface:
            self.surface.form_channel()
        self.channel.begin()
        if self.shape.draws:
            self._means.fill(0.0)
            for draw in self.code.loop(self.shape.draws):
                self._hear_draw(draw)
                algebra.assign(self._means, operator.add, self._means, self._of_draw)
                if with_gradient:
                    self.differentiate(draw)
            algebra.assign(self._means, lambda total: total * (1 / self.shape.draws), self._means)
        else:
            self._hear_draw(0)
        self._sum_up()

    @stage
    def _hear_draw(self, draw: Any) -> None:
        """Set this draw's figures, and each listener's share in the soft maximum."""
        code, links, figures, colludes = self.code, self.links, self._of_draw, self.shape.threat.colludes
        self.channel.hear(draw)
        links.listen()
        intended, worst = links.user_rates()
        if self.shape.threat.probes:  # their channels are the same in every draw
            links.probe(self.measures.received)
        for k in code.loop(self.shape.users):
            total, slack, tau = code.variable(0.0), code.variable(0.0), self.temperature(k)
            for e in code.small(self.shape.receivers):
                shortfall = links.leak(k, e) - worst[k]
                term = tau.like(1.0) if colludes else (shortfall * (1 / tau)).at_least(MIN_EXPONENT).exp()
                term = term if colludes or self.shape.draws else term * self.priors[e, k]
                self.shares[e, k] = term = where(links.is_deaf(k, e), 0.0, term)
                total[()] += term
                slack[()] -= term * shortfall
            # Only a user with no listener has no term.
            total[()] = 1.0 if colludes else where(total[()] > 0.0, total[()], 1.0)
            share = 1 / total[()]
            for e in code.small(self.shape.receivers):
                self.shares[e, k] *= share
            figures[_INTENDED, k], figures[_WORST, k] = intended[k], worst[k]
            figures[_SOFTENED, k], figures[_SLACK, k] = worst[k] + tau * total[()].log(), slack[()] * share

    @stage
    def _sum_up(self) -> None:
        ops, softened = self.utility.ops, self._means[_SOFTENED]
        for utility in self.utility.each_kind():
            self.value[()] = utility.rank(self.measures, ops)
            if self.duals:
                self._smoothed.store(
                    self.smoothing(utility).evaluate(replace(self.measures, leakage=softened), self.measures)
                )
            else:
                self._keep_linear(utility, utility.value(self.intended, softened, ops))
        self.gap[()] = ops.total(lambda k: self.smoothed.on_leakage[k] * self._means[_SLACK, k])

    def _keep_linear(self, utility: Utility, value: Any) -> None:
        self.smoothed.value[()], self.smoothed.unsettled[()] = value, 0.0
        self.smoothed.on_intended.copy(self.weights)
        algebra.assign(self.smoothed.on_leakage, lambda weight: weight * utility.leakage_weight, self.weights)


def _room_for_duals(code: Emitter, shape: Shape) -> Duals:
    array = code.work.array
    return Duals(
        shares=array(shape.users),
        constraints=tuple(Multipliers(*(array(size) for _ in range(4))) for size in shape.constraints.values()),
        leak_scales=array(shape.users),
        softness=array(),
        softplus_width=array(),
        inverse_temperature=array(),
    )
