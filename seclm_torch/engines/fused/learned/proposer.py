"""The network's layers, and the loop over its proposals."""

from typing import Any

from ....learned.aim import CONTROLS, FEATURES, GRAPHS
from ....learned.proposer import CONTROL_LIMIT, KINDS, MESSAGES, Architecture
from ..language import algebra
from ..language.dense import linear
from ..language.flow import stage
from ..objective import Objective
from ..shortlist import Shortlist
from ..storage import Storage
from .aim import Aim
from .hearing import Hearing


class Proposer:
    """Each stream's row of `inputs` is its state, its features and the messages that it gets."""

    def __init__(self, objective: Objective, storage: Storage) -> None:
        self.objective, self.storage, self.code, self.shape = objective, storage, objective.code, objective.shape
        self.architecture = Architecture(1, *self.shape.network_widths)
        self.aim, work = Aim(objective), self.code.work
        self.inputs, self.hidden = (work.array(self.aim.streams, width) for width in self.architecture.widths[:2])
        self.controls = work.array(CONTROLS, self.aim.streams)
        self.hearing = Hearing(self.aim, self.inputs, self.architecture.stream_width)

    def run(self, block: Any) -> None:
        """The objective's point must be MMSE."""
        code, aim, width = self.code, self.aim, self.architecture.stream_width
        shortlist = Shortlist(self.objective, self.storage, block)
        aim.form_views()
        for proposal in code.loop(code.argument("proposals")):
            aim.begin(proposal)
            for s in code.loop(aim.streams):
                for i in code.loop(width):
                    self.inputs[s, i] = code.number("first_states", proposal % KINDS * width + i)
            for layer in code.loop(code.argument("layers")):
                with code.when(code.is_clear("stop")):
                    aim.form_beams()
                    self.hearing.hear()
                    self._pass_messages()
                    self._predict(layer)
                    self._steer()
            aim.form_beams()
            aim.offer()
            self.objective.evaluate()
            shortlist.offer(1 + proposal, self.objective.value[()])
        shortlist.close()

    @stage
    def _pass_messages(self) -> None:
        code, inputs, S, M = self.code, self.inputs, self.aim.streams, self.shape.antennas
        width, size = self.architecture.stream_width, self.architecture.pair_width

        def add_up(message: Any, entries: list[Any], first: Any, count: int, weight: Any) -> list[Any]:
            totals = code.local(len(entries))
            totals.fill(0.0)
            sent = [(message * size + i) % width for i in entries]
            for t in code.loop(first + count, first):
                factor = weight(t)
                for a, i in enumerate(sent):
                    totals[a] += inputs[t, i] * factor
            return [totals[a] for a in range(len(entries))]

        def deliver(s: Any, message: Any, entries: list[Any], totals: list[Any]) -> None:
            for i, total in zip(entries, totals, strict=True):
                inputs[s, width + FEATURES + message * size + i] = total

        for entries in code.tiles(size, 4):
            for graph in range(GRAPHS):
                for s in code.loop(S):
                    deliver(s, graph, entries, add_up(graph, entries, 0, S, lambda t: self.hearing.graphs[graph, s, t]))
            for message, group in zip(range(GRAPHS, MESSAGES), (M, S), strict=True):
                for number in code.loop(S // group):
                    means = add_up(message, entries, number * group, group, lambda t: 1 / group)
                    for s in code.loop((number + 1) * group, number * group):
                        deliver(s, message, entries, means)

    @stage
    def _predict(self, layer: Any) -> None:
        code, (inputs, hidden, outputs) = self.code, self.architecture.widths
        first, width = layer * ((inputs + 1) * hidden + (hidden + 1) * outputs), self.architecture.stream_width
        for s, j, total in linear(self.inputs, hidden, "layer_weights", first):
            self.hidden[s, j] = total.at_least(0.0)
        results = code.work.array(self.aim.streams, outputs)
        for s, j, total in linear(self.hidden, outputs, "layer_weights", first + (inputs + 1) * hidden):
            results[s, j] = total
        for s in code.loop(self.aim.streams):
            state = self.inputs[s].span(0, width)
            algebra.assign(state, lambda old, change: old + change, state, results[s])
            for j in code.loop(CONTROLS):
                control = results[s, width + j]
                self.controls[j, s] = control / (1 + control * control * CONTROL_LIMIT**-2).sqrt()

    @stage
    def _steer(self) -> None:
        power_shift, avoidance_shift, turn, repricing, *of_pull = (self.controls[j] for j in range(CONTROLS))
        self.aim.shift_powers(power_shift, avoidance_shift)
        if self.shape.antennas > 1:
            self.hearing.turn(turn)
        self.hearing.pull(*of_pull)
        if len(self.shape.groups) > 1:
            self.aim.reprice(repricing)
