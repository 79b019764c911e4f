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
    end and the batch shape.
    """
    from ..results.solution import Solution

    if not isinstance(solution, Solution):
        raise InputError(f"save_result takes a path and then a Solution, not a {type(solution).__name__}")
    arrays = result_arrays(solution)
    check_destination(path, [values.nbytes for values in arrays.values()])
    ran = {"method": solution.method, "backend": solution.backend, "batch_shape": list(solution.status.shape)}
    write_own(path, RESULT, [arrays], {**ran, **(settings or {})})


def load_result(path: PathLike) -> dict[str, Any]:
    """Read a result file: tensors by name ("V", "secrecy_rate", ...), the dict "settings" and "format_version"."""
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
