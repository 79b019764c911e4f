"""Operations on records (dataclasses, dicts, tuples and lists) whose tensors all share a leading batch axis."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from .devices import refuse_mps

Record = TypeVar("Record")
_ALIGNMENT = 16  # bytes, of the largest dtype


def map_tensors(function: Callable[..., Any], record: Record, *others: Record) -> Record:
    """A copy of `record` with `function` applied to each tensor and its counterparts in `others`."""
    mapped: Any = record
    if isinstance(record, Tensor):
        mapped = function(record, *others)
    elif isinstance(record, dict):
        peers: Any = others
        mapped = {key: map_tensors(function, item, *(peer[key] for peer in peers)) for key, item in record.items()}
    elif type(record) in (tuple, list) and not _holds_only_sizes(record):
        rows: Any = (record, *others)
        mapped = type(mapped)(map_tensors(function, *items) for items in zip(*rows, strict=True))
    elif dataclasses.is_dataclass(record) and not isinstance(record, type):
        names = [field.name for field in dataclasses.fields(record)]
        parts = {name: map_tensors(function, *(getattr(r, name) for r in (record, *others))) for name in names}
        mapped = type(record)(**parts)
    return mapped


def _holds_only_sizes(sequence: Any) -> bool:
    """Walking the sizes of a thousand groups one by one would cost more than mapping the tensors."""
    return set(map(type, sequence)) == {int}


def as_index(rows: np.ndarray, device: torch.device) -> Tensor | slice:
    """Rising row numbers as an index: a slice, which copies nothing, where they are consecutive."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return torch.from_numpy(rows).to(device)


def take(record: Record, index: Tensor | slice) -> Record:
    """The instances at `index`."""
    return map_tensors(lambda tensor: tensor[index], record)


def take_to_read(record: Record, index: Tensor | slice) -> Record:
    """`take` for tensors that nobody writes to. What is broadcast over the batch stays so, uncopied."""
    if isinstance(index, slice) or index.dtype == torch.bool:
        return take(record, index)

    def rows(tensor: Tensor) -> Tensor:
        is_broadcast = len(tensor) > 1 and tensor.stride(0) == 0
        return tensor[0].expand(len(index), *tensor.shape[1:]) if is_broadcast else tensor[index]

    return map_tensors(rows, record)


def take_at_once(record: Record, index: Tensor) -> Record:
    """`take` for few instances. On a GPU their tensors are joined as bytes, so that two launches do for all."""
    if index.is_cpu:
        return take(record, index)
    tensors: list[Tensor] = []
    map_tensors(tensors.append, record)
    gap, parts = tensors[0].new_empty(len(tensors[0]), _ALIGNMENT, dtype=torch.uint8), []
    for each in tensors:
        row = each.resolve_conj().contiguous().view(-1).view(torch.uint8).view(len(each), -1)
        parts += [row, gap[:, : -row.shape[1] % _ALIGNMENT]]
    rows = iter(torch.cat(parts, 1)[index].split([each.shape[1] for each in parts], 1)[::2])
    return map_tensors(lambda each: next(rows).view(each.dtype).view(len(index), *each.shape[1:]), record)


def put(target: Record, index: Tensor | slice, source: Record) -> None:
    """Overwrite the instances of `target` at `index` with those of `source`."""
    map_tensors(lambda into, tensor: into.__setitem__(index, tensor.to(into.dtype)), target, source)


def concatenated(records: list[Record]) -> Record:
    """The instances of records that differ only in their tensors' entries and batch sizes."""
    return records[0] if len(records) == 1 else map_tensors(lambda *parts: torch.cat(parts), *records)


def select(mask: Tensor, chosen: Record, otherwise: Record) -> Record:
    """Per instance, `chosen` where `mask` [B] holds and `otherwise` elsewhere."""
    return map_tensors(lambda a, b: a if a is b else torch.where(per_instance(mask, a), a, b), chosen, otherwise)


def per_instance(values: Tensor, like: Tensor) -> Tensor:
    """`values` [B] with trailing axes added, so that it broadcasts against `like` [B, ...]."""
    return values.view(-1, *[1] * (like.ndim - 1))


def inner(a: Tensor, b: Tensor) -> Tensor:
    """The real inner product Re<a, b> [B] of two tensors [B, ...]."""
    return torch.linalg.vecdot(as_real(a), as_real(b))


def squared(Z: Tensor) -> Tensor:
    """|Z|^2, entry by entry."""
    return torch.addcmul(Z.real.square(), Z.imag, Z.imag)


def as_real(tensor: Tensor) -> Tensor:
    """[B, ...] as real vectors [B, D]; a view if it is contiguous."""
    return (torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor).flatten(1)


def as_complex(vector: Tensor, shape: torch.Size) -> Tensor:
    """Real vectors [B, D] as the complex tensor of `shape` that `as_real` flattened."""
    return torch.view_as_complex(vector.contiguous().view(*shape, 2))


def in_precision(record: Record, dtype: torch.dtype) -> Record:
    """Complex tensors in the complex `dtype`, and real ones in its real counterpart."""

    def convert(tensor: Tensor) -> Tensor:
        if tensor.is_complex():
            return tensor.to(dtype)
        return tensor.to(dtype.to_real()) if tensor.is_floating_point() else tensor

    return map_tensors(convert, record)


def repeat(record: Record, times: int) -> Record:
    """Each instance `times` in a row."""
    return record if times == 1 else map_tensors(lambda tensor: tensor.repeat_interleave(times, 0), record)


def stretched(history: Tensor, length: int) -> Tensor:
    """A copy of [B, T, ...] with `length` steps: cut, or with its last one repeated."""
    return history[:, torch.arange(length, device=history.device).clamp(max=history.shape[1] - 1)]


def over_draws(tensor: Tensor, draws: int) -> Tensor:
    """The mean [B, ...] of [B draws, ...]."""
    return tensor if draws == 1 else tensor.unflatten(0, (-1, draws)).mean(1)


def unflatten_batch(record: Record, batch: tuple[int, ...]) -> Record:
    """One batch axis as the caller's several, or none."""
    return record if len(batch) == 1 else map_tensors(lambda t: t.view((*batch, *t.shape[1:])), record)


def check_device(name: str, label: str) -> None:
    refuse_mps(f"can't use {label} {name}", name)
    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError) as error:  # torch's three ways of lacking a device
        raise InputError(f"can't use {label} {name}: {str(error).splitlines()[0][:200]}") from None


def stack(V: Tensor) -> Tensor:
    """[B, K, N, d] as [B, N, K d]."""
    return V.transpose(1, 2).flatten(2)


def unstack(V: Tensor, users: int) -> Tensor:
    """[B, N, K d] as [B, K, N, d]."""
    return V.unflatten(2, (users, -1)).transpose(1, 2)
