"""Running a solve on a kernel that has more streams or noise beams, which spares a second solve its own kernel.

The spare columns of the beamformers start at zero, and no step changes a zero column.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor
from torch.nn.functional import pad

from ...model import jamming
from ...model.inputs import Inputs
from ...results.solution import Solution
from ..shape import Shape
from .language.emitter import Emitter
from .language.values import Mask, where


def is_used(code: Emitter, shape: Shape, column: Any) -> Mask:
    of_stream = where(column % shape.streams < code.argument("streams"), 1, 0)
    return where(column < shape.beams, of_stream, code.argument("sends_noise")) > 0


def in_use(inputs: Inputs) -> dict[str, int]:
    """The kernel's arguments."""
    return {"streams": inputs.streams, "sends_noise": int(inputs.threat.artificial_noise > 0)}


def widened_starts(V: Tensor, inputs: Inputs, shape: Shape) -> Tensor:
    """[B, starts, senders, N, d] with the kernel's senders and d."""
    users, rank, flat = shape.users, inputs.threat.artificial_noise, V.flatten(0, 1)
    noise = pad(jamming.noise_of(flat, users, rank), (0, shape.threat.artificial_noise - rank))
    beams = pad(flat[:, :users], (0, shape.streams - inputs.streams))
    return (jamming.with_noise(beams, noise) if noise.shape[2] else beams).unflatten(0, V.shape[:2])


def widened_results(out: Solution, shape: Shape) -> Solution:
    """Room for what the kernel writes. All else is shared with `out`."""
    count, users, transmit, _ = out.beamformers.shape
    empty, rank = out.beamformers.new_empty, shape.threat.artificial_noise
    return replace(
        out,
        beamformers=empty(count, users, transmit, shape.streams),
        combiners=empty(count, users, shape.streams, out.combiners.shape[3]),
        artificial_noise=empty(count, transmit, rank) if rank else None,
    )


def copy_used(wide: Solution, out: Solution, rows: np.ndarray) -> None:
    streams = out.beamformers.shape[3]
    out.beamformers[rows] = wide.beamformers[rows, ..., :streams]
    out.combiners[rows] = wide.combiners[rows, :, :streams]
    if out.artificial_noise is not None and wide.artificial_noise is not None:
        out.artificial_noise[rows] = wide.artificial_noise[rows]
