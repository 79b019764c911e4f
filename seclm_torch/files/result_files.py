"""Result files: the arrays of a solution under fixed names, its settings and a format version."""

import json
from collections.abc import Mapping
from math import prod
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..support.atomic import PathLike
from .formats import reading
from .source import RESULT, Source
from .writer import check_destination, write_own

if TYPE_CHECKING:
    from torch import Tensor

    from ..results.rates import Rates
    from ..results.solution import Solution

_FIELDS = {  # name in the file: (attribute of the solution, number of axes with the batch)
    "V": ("beamformers", 4),
    "artificial_noise": ("artificial_noise", 3),
    "combiners": ("combiners", 4),
    "secrecy_rate": ("rates.secrecy", 2),
    "intended_rate": ("rates.intended", 2),
    "leakage_rate": ("rates.leakage", 2),
    "pair_leakage_rate": ("rates.pair_leakage", 3),
    "secrecy_sum": ("rates.secrecy_sum", 1),
    "outage": ("rates.outage", 2),
    "standard_error": ("rates.standard_error", 2),
    "outage_standard_error": ("rates.outage_standard_error", 2),
    "design_secrecy_rate": ("design_rates.secrecy", 2),
    "design_intended_rate": ("design_rates.intended", 2),
    "design_leakage_rate": ("design_rates.leakage", 2),
    "power": ("power", 1),
    "received_power": ("received_power", 2),
    "objective": ("objective", 1),
    "status": ("status", 1),
    "iterations": ("iterations", 1),
    "history": ("history", 2),
    "scattering": ("scattering", 4),
    "equivalent_channel": ("channel", 4),
    "secrecy_history": ("secrecy_history", 2),
    "sum_rate_history": ("sum_rate_history", 2),
}
_COUNT, _MULTIPLIER, SLACK = "count_", "multiplier_", "slack_"


def result_arrays(solution: "Solution") -> dict[str, np.ndarray]:
    """What a result file stores of `solution`, with its batch axes merged into one."""
    batch = solution.status.shape
    tensors = {
        name: attrgetter(attribute)(solution)
        for name, (attribute, _) in _FIELDS.items()
        if getattr(solution, attribute.partition(".")[0], None) is not None
    }
    tensors |= {_COUNT + name: counts for name, counts in solution.counts.items()}
    tensors |= {_MULTIPLIER + name: values for name, values in (solution.multipliers or {}).items()}
    tensors |= {SLACK + name: values for name, values in (solution.slacks or {}).items()}
    return {
        name: tensor.reshape(prod(batch), *tensor.shape[len(batch) :]).numpy(force=True)
        for name, tensor in tensors.items()
        if tensor is not None
    }


def rate_arrays(rates: "Rates") -> dict[str, np.ndarray]:
    """The part of those arrays that `rates` [B, ...] gives."""
    attributes = {name: attribute.partition(".") for name, (attribute, _) in _FIELDS.items()}
    tensors = {name: getattr(rates, figure) for name, (part, _, figure) in attributes.items() if part == "rates"}
    return {name: tensor.numpy(force=True) for name, tensor in tensors.items() if tensor is not None}


def save_result(path: PathLike, solution: "Solution", *, settings: Mapping[str, Any] | None = None) -> None:
    """Write a solution to a .npz or .mat file, atomically, in the format that `seclm solve` writes.

    Batch axes are merged into one. `settings`, such as {"power": 0.2}, is stored as JSON beside the method, the back
    end and the batch shape. `load_result` lists the arrays with their shapes and units.

    Example:
        seclm.save_result("result.mat", seclm.solve(H, power=0.2), settings={"power": 0.2, "noise": 1.0})
    """
    from ..results.solution import Solution

    if not isinstance(solution, Solution):
        raise InputError(f"save_result takes a path and then a Solution, not a {type(solution).__name__}")
    arrays = result_arrays(solution)
    check_destination(path, [values.nbytes for values in arrays.values()])
    ran = {"method": solution.method, "backend": solution.backend, "batch_shape": list(solution.status.shape)}
    write_own(path, RESULT, [arrays], {**ran, **(settings or {})})


def load_result(path: PathLike) -> dict[str, Any]:
    """Read a result file as a dict of tensors. `numpy.load` and MATLAB's `load` read it too.

    Rates are in bit/s/Hz, and powers in the unit of the solve. An array is there only if the solve had its option.
    In a .mat file, [B] is a column and integers are stored as doubles.

    | Name | Shape | Meaning |
    |---|---|---|
    | `V` | [B, K, N, d] | The beamformers, for y = Hx with H as it was read, after any conjugation |
    | `artificial_noise` | [B, N, a] | The noise beams |
    | `combiners` | [B, K, d, M] | The MMSE receive filters |
    | `intended_rate`, `leakage_rate` | [B, K] | What the user decodes, and what the best-placed listener does |
    | `secrecy_rate` | [B, K] | Their difference, clipped at 0 |
    | `pair_leakage_rate` | [B, K, K + E] | From each user to each listener |
    | `secrecy_sum` | [B] | The weighted sum of the differences, unclipped |
    | `outage` | [B, K] | The share of draws below the outage rate, or 0 or 1 on true channels |
    | `standard_error`, `outage_standard_error` | [B, K] | Of the secrecy rate and the outage, over draws |
    | `design_*_rate` | [B, K] | For whole `Channels` with estimates, the rates that the design expected |
    | `objective`, `power` | [B] | What was optimised, and the total transmit power |
    | `received_power` | [B, P] | At the targets, and then at the protected receivers |
    | `slack_*`, `multiplier_*` | As in `Solution` | Each constraint's slack and Lagrange multiplier |
    | `status`, `iterations`, `count_*` | [B] | The `Status` code, and the outer and inner iterations |
    | `history`, `secrecy_history`, `sum_rate_history` | [B, T + 1] | A finished instance keeps its last value |
    | `scattering`, `equivalent_channel` | [B, G, n, n], [B, K, M, N] | A surface's blocks, and the channel with it |
    | `settings` | A dict, stored as JSON | The options, how the channels were read, and the package's version |
    | `format_version` | | 3 |

    Version 2 lacks the standard errors, design rates, received power, slacks and multipliers, and version 1 also
    `artificial_noise`, `power` and `outage`. `seclm score` renews the rates, the received power and the slacks of the
    limits on it and on leakage. It drops other slacks, and the rest stays as it was solved.

    Example:
        seclm.load_result("result.npz")["secrecy_rate"].sum(1).mean()
    """
    with Source(path) as source:
        settings = read_settings(source)
        tensors = {name: read_field(source, name) for name in field_names(source)}
        return {**tensors, "settings": settings, "format_version": int(source.values("format_version").item())}


def read_settings(source: Source) -> dict[str, Any]:
    if source.kind != RESULT:
        raise InputError(f"{source.path} is not a result of seclm solve or save_result")
    with reading(source.path):
        return dict(json.loads(source.text("settings") or ""))


def field_names(source: Source) -> list[str]:
    return [name for name in source.names if name in _FIELDS or name.startswith((_COUNT, _MULTIPLIER, SLACK))]


def read_field(source: Source, name: str, instances: range | None = None) -> "Tensor":
    """One array of a result, for all instances or some, with the axes that MATLAB may have added or dropped undone."""
    import torch

    array = source.array(name)
    rank = _FIELDS[name][1] if name in _FIELDS else 1 if name.startswith(_COUNT) or name == _MULTIPLIER + "power" else 2
    with reading(source.path):
        if instances is None:
            values = array.whole()
        else:
            values = array.read((slice(instances.start, instances.stop), *map(slice, array.shape[1:])))
        if values.dtype.kind == "f" and (name in ("status", "iterations") or name.startswith(_COUNT)):
            values = values.astype(np.int64)  # a .mat file holds them as doubles
        return torch.from_numpy(
            np.ascontiguousarray(values.reshape(-1 if rank == 1 else (*values.shape, *[1] * rank)[:rank]))
        )
