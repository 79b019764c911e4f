"""How hard to search each instance for the streams to serve. It depends on that instance alone."""

import math
from dataclasses import replace

import numpy as np

from ..model.inputs import Inputs
from ..search.effort import (
    CROWDED,
    DISTINCT,
    HIDDEN,
    HIGH_SNR,
    LOW_SNR,
    PRIVATE,
    STREAM_BUDGET,
    STRONGEST,
    Effort,
    View,
)
from ..search.likeness import ALIKE, MAX_COMPARED_ROWS, overlaps
from ..support.remembering import remembered

_TWINS, _FEW_USERS = 0.8, 8  # the overlap of one pair, which matters little to the sum of many users
_WEAK_STARTS = 8
_MOST_OUTSIDE_ANTENNAS = 256


def can_search(inputs: Inputs) -> bool:
    """The search holds a matrix over all receive antennas, which only the users' justify."""
    return inputs.extent(folded=True)[0] - math.prod(inputs.H.shape[1:3]) <= _MOST_OUTSIDE_ANTENNAS


@remembered
def least_effort(inputs: Inputs) -> Effort:
    views = _views(inputs)
    if DISTINCT in views and PRIVATE in views:  # until antennas are scarce, these two find what STRONGEST does
        return Effort(views[1:], 6, 1, 1)
    return Effort(views, 10, 1, 1)


def brief_effort(inputs: Inputs) -> Effort:
    """For the first of the starts that a caller counts. Without outsiders, one view finds nearly all that more do."""
    views = _views(inputs)
    if inputs.eavesdroppers is None:
        views = (DISTINCT if DISTINCT in views else STRONGEST,)
    return Effort(views, 2, 1, 1, fixed=True)


def efforts_for(inputs: Inputs, gain: np.ndarray) -> list[tuple[Effort, np.ndarray]]:
    """Each effort with its instances [B], by the first rule that suits. A total `gain` of NaN is in none."""
    _, users, antennas, transmit = inputs.H.shape
    views, streams = _views(inputs), users * inputs.streams
    outside = 0 if inputs.eavesdroppers is None else math.prod(inputs.eavesdroppers.shape[1:3])
    load, snr = (streams + outside) / transmit, gain / (users * antennas * transmit)
    if inputs.receiver_shape[0] == 1:
        return [(least_effort(inputs), gain >= 0)]
    alike = twins = np.zeros(len(gain), bool)
    may_matter = users <= _FEW_USERS if antennas == 1 else inputs.streams > 1 and users * antennas <= MAX_COMPARED_ROWS
    if users > 1 and may_matter and not np.isnan(gain).all():
        mean, closest = overlaps(inputs.H)
        alike, twins = (mean > ALIKE) & (antennas > 1), (closest > _TWINS) & (antennas == 1)
    # A listener that hears every beam, or users that hear each other's, make a start's value a poor guide: solve all.
    rules = [
        (Effort(views, 24, 8, 1 + 8 * len(views), True), alike),
        (Effort(views, 12, 3, 1 + 3 * len(views), True), (outside > 0 and load > CROWDED) & (snr >= 0)),
        (Effort(views, 20, 3, 1 + 3 * len(views) if antennas > 1 else 4, True), (load > 1) & (snr >= LOW_SNR)),
        (Effort(views, 12, 2, 3), (load > CROWDED) & (snr >= HIGH_SNR)),
        (Effort(views, 10, 2, 2), twins),
    ]
    left, efforts = gain >= 0, []
    for effort, suits in [*rules, (least_effort(inputs), left)]:
        if (chosen := suits & left).any():
            solved = max(1, min(effort.solved, STREAM_BUDGET // streams))
            efforts.append((replace(effort, solved=solved, kept=min(effort.kept, solved)), chosen))
            left = left & ~suits
    return efforts


def starts_for_the_weak(inputs: Inputs) -> int:
    """The fixed starts for an instance in which the search leaves some user with next to nothing."""
    return min(_WEAK_STARTS, STREAM_BUDGET // (2 * inputs.H.shape[1] * inputs.streams))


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
