"""How hard to search each instance for the streams to serve. It depends on that instance alone."""

import math
from dataclasses import replace

import numpy as np

from ..model.inputs import Inputs
from ..starts.budget import DISTINCT, HIDDEN, PRIVATE, STRONGEST, SearchBudget, View
from ..starts.likeness import MAX_COMPARED_ROWS, overlaps
from ..support.remembering import remembered
from ..tuning import ALIKE, CROWDED, FEW_USERS, HIGH_SNR, LOW_SNR, STREAM_BUDGET, TWINS

_MOST_OUTSIDE_ANTENNAS = 256


def can_search(inputs: Inputs) -> bool:
    """The search holds a matrix over all receive antennas, which only the users' justify."""
    return inputs.extent(folded=True)[0] - math.prod(inputs.H.shape[1:3]) <= _MOST_OUTSIDE_ANTENNAS


@remembered
def least_budget(inputs: Inputs) -> SearchBudget:
    views = _views(inputs)
    if DISTINCT in views and PRIVATE in views:  # until antennas are scarce, these two find what STRONGEST does
        return SearchBudget(views[1:], 6, 1, 1)
    return SearchBudget(views, 10, 1, 1)


def brief_budget(inputs: Inputs) -> SearchBudget:
    """For the first of the starts that a caller counts. Without outsiders, one view finds nearly all that more do."""
    views = _views(inputs)
    if inputs.eavesdroppers is None:
        views = (DISTINCT if DISTINCT in views else STRONGEST,)
    return SearchBudget(views, 2, 1, 1, fixed=True)


def budgets_for(inputs: Inputs, gain: np.ndarray) -> list[tuple[SearchBudget, np.ndarray]]:
    """Each budget with its instances [B], by the first rule that suits. A total `gain` of NaN is in none."""
    _, users, antennas, transmit = inputs.H.shape
    views, streams = _views(inputs), users * inputs.streams
    outsiders = inputs.receiver_shape[0] - users - inputs.threat.probes
    outside = 0 if inputs.eavesdroppers is None else outsiders * inputs.eavesdroppers.shape[2]
    load, snr = (streams + outside) / transmit, gain / (users * antennas * transmit)
    if inputs.receiver_shape[0] == 1:
        return [(least_budget(inputs), gain >= 0)]
    alike = twins = np.zeros(len(gain), bool)
    may_matter = users <= FEW_USERS if antennas == 1 else inputs.streams > 1 and users * antennas <= MAX_COMPARED_ROWS
    if users > 1 and may_matter and not np.isnan(gain).all():
        mean, closest = overlaps(inputs.H)
        alike, twins = (mean > ALIKE) & (antennas > 1), (closest > TWINS) & (antennas == 1)
    misjudged = outside > 0 and len(inputs.limits) > 1  # the search shares the power, and so nulls too cheaply
    limits_received_power = inputs.threat.probes > 0  # such limits add local optima
    # A listener that hears every beam, or users that hear each other's, make a start's value a poor guide: solve all.
    rules = [
        (SearchBudget(views, 24, 8, 1 + 8 * len(views), True), alike),
        (SearchBudget(views, 12, 3, 1 + 3 * len(views), True), (outside > 0 and load > CROWDED) & (snr >= 0)),
        (SearchBudget(views, 20, 3, 1 + 3 * len(views) if antennas > 1 else 4, True), (load > 1) & (snr >= LOW_SNR)),
        (SearchBudget(views, 12, 2, 3), ((load > CROWDED or misjudged) & (snr >= HIGH_SNR)) | limits_received_power),
        (SearchBudget(views, 10, 2, 2), twins),
    ]
    left, budgets = gain >= 0, []
    for budget, suits in [*rules, (least_budget(inputs), left)]:
        if (chosen := suits & left).any():
            solved = max(1, min(budget.solved, STREAM_BUDGET // streams))
            budgets.append((replace(budget, solved=solved, kept=min(budget.kept, solved)), chosen))
            left = left & ~suits
    return budgets


@remembered
def _views(inputs: Inputs) -> tuple[View, ...]:
    """Those that can differ."""
    users, antennas = inputs.H.shape[1:3]
    outsiders = inputs.eavesdroppers is not None
    possible = {
        STRONGEST: True,
        HIDDEN: outsiders,
        DISTINCT: antennas > 1 and users > 1,
        PRIVATE: users > 1,
    }
    return tuple(view for view, differs in possible.items() if differs)
