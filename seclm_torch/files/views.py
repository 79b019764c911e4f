"""Arrays made from others, and still read on use: with other axes of size 1, or joined from their two parts."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from .nodes import Array, Box


def without_axes(array: Array, axes: tuple[int, ...]) -> Array:
    """Without `axes`, which have size 1."""

    def read(box: Box) -> np.ndarray:
        sides = iter(box)
        return array.read(tuple(slice(0, 1) if i in axes else next(sides) for i in range(len(array.shape)))).squeeze(
            axes
        )

    shape = tuple(length for i, length in enumerate(array.shape) if i not in axes)
    names = tuple(name for i, name in enumerate(array.axis_names) if i not in axes)
    return replace(array, shape=shape, read=read, picked=(), axis_names=names)


def with_rank(array: Array, rank: int) -> Array:
    """With trailing axes of size 1 added or dropped."""

    def read(box: Box) -> np.ndarray:
        stored = (*box, *[slice(0, 1)] * len(array.shape))[: len(array.shape)]
        return array.read(stored).reshape([side.stop - side.start for side in box])

    return replace(array, shape=(*array.shape, *[1] * rank)[:rank], read=read)


def from_parts(real: Array, imaginary: Array, name: str) -> Array:
    dtype = _complex_type(name, real, imaginary)
    return replace(real, dtype=dtype, read=lambda box: _complex(real.read(box), imaginary.read(box), dtype))


def from_axis_of_parts(array: Array, axis: int, name: str) -> Array:
    dtype = _complex_type(name, array)

    def read(box: Box) -> np.ndarray:
        real, imaginary = np.moveaxis(array.read((*box[:axis], slice(0, 2), *box[axis:])), axis, 0)
        return _complex(real, imaginary, dtype)

    return replace(array, shape=array.shape[:axis] + array.shape[axis + 1 :], dtype=dtype, read=read)


def precision(*arrays: Array) -> np.dtype:
    """complex64 for single- and half-precision data, and otherwise complex128."""
    single = all(array.dtype.name in ("float16", "float32", "complex64") for array in arrays)
    return np.dtype(np.complex64 if single else np.complex128)


def _complex_type(name: str, *parts: Array) -> np.dtype:
    if any(part.dtype.kind == "c" for part in parts):
        raise InputError(f"{name} can't be read as real and imaginary parts: it is complex")
    return precision(*parts)


def _complex(real: np.ndarray, imaginary: np.ndarray, dtype: np.dtype) -> np.ndarray:
    values = np.empty(np.shape(real), dtype)  # real + 1j * imaginary would turn an Inf into NaN, with a warning
    values.real, values.imag = real, imaginary
    return values
