"""A network's linear layer, whose weights all lanes share."""

from collections.abc import Iterator
from typing import Any

from .emitter import LaneArray
from .values import Real

_OUTPUTS_AT_ONCE = 6


def linear(X: LaneArray, outputs: int, weights: str, first: Any) -> Iterator[tuple[Any, Any, Real]]:
    """(i, j, bias_j + sum_k X[i, k] weight[k, j]) for the caller to store.

    From entry `first`, the pointer argument `weights` holds the biases and then the weights, row by row.
    """
    code, (count, inputs) = X.code, X.shape
    for rows in code.tiles(count, code.registers // 8):  # the sums fill three quarters of the registers
        for columns in code.tiles(outputs, _OUTPUTS_AT_ONCE):
            totals = code.local(len(rows), len(columns))
            for b, j in enumerate(columns):
                for a in range(len(rows)):
                    totals[a, b] = code.number(weights, first + j)
            for k in code.loop(inputs):
                entries = [X[i, k] for i in rows]
                for b, j in enumerate(columns):
                    weight = code.number(weights, first + (k + 1) * outputs + j)
                    for a, entry in enumerate(entries):
                        totals[a, b] += entry * weight
            yield from ((i, j, totals[a, b]) for a, i in enumerate(rows) for b, j in enumerate(columns))
