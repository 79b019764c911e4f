"""Paths with delays as frequency responses: H(f) is the sum over the paths of a exp(-2 pi i f tau)."""

import re
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.sizes import check_memory, check_size
from .nodes import Array, Box, Struct, shape_text
from .source import Source
from .variables import find_array
from .views import precision, with_rank

_DELAY_NAMES = ("tau", "delay", "delays")


def delays_beside(source: Source, var: str, shape: tuple[int, ...]) -> str | None:
    """A variable next to `var` whose name and shape are those of its paths' delays."""
    parent = re.sub(r"[^./]*$", "", var.partition("(")[0] if var.endswith(")") else var)
    for name in (parent + name for name in _DELAY_NAMES if isinstance(source.root, Struct)):
        try:
            delays = find_array(source.root, name)
        except InputError:
            continue
        lengths = iter(shape)
        if delays.size > 1 and (var.endswith(")") or all(each in lengths for each in delays.shape if each > 1)):
            return name
    return None


def read_frequencies(given: Any, source: Source) -> np.ndarray:
    """From numbers, a text such as `0,30e3` or `first:step:last`, or the name of a variable. By default just 0."""
    if isinstance(given, str) and given[:1].isalpha():
        given = find_array(source.root, given).whole()
    try:
        if isinstance(given, str) and ":" in given:
            first, step, last = map(float, given.split(":"))
            check_size("instances", count := int((last - first) / step + 1e-9) + 1)
            check_memory("that many frequencies", 8 * count)
            given = first + step * np.arange(count)
        values = np.asarray(given.split(",") if isinstance(given, str) else 0 if given is None else given)
        if values.size and np.isrealobj(values) and np.isfinite(values := values.astype(float)).all():
            return values.ravel()
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise InputError("--frequencies takes numbers in hertz, such as 0,30e3 or first:step:last, or a variable of them")


def aligned_delays(delays: Array, name: str, letters: str, shape: tuple[int, ...]) -> Array:
    """The delays with the axes of the paths' gains. They may lack the antennas' axes, the last ones, or all but p."""
    if delays.dtype.kind == "c":
        raise InputError(f"the delays {name} must be real, but are complex")
    path, everything = letters.index("p"), range(len(letters))
    choices = [list(everything), [i for i in everything if letters[i] not in "mn"], [path]]
    if delays.size == shape[path] == max(delays.shape, default=1):  # a vector, whichever way it lies
        delays, choices = replace(delays, shape=(delays.size,), read=delays.whole().ravel().__getitem__), [[path]]
    fitting = {}
    for axes in choices:
        own = dict(zip(axes, (*delays.shape, *[1] * len(axes)), strict=False))
        sizes = tuple(own.get(i, 1) for i in everything)
        fits = all(size in (1, full) for size, full in zip(sizes, shape, strict=True))
        if fits and prod(sizes) == delays.size and sizes[path] == shape[path]:
            fitting[sizes] = axes
    if len(fitting) != 1:
        raise InputError(
            f"the delays {name} are {shape_text(delays.shape)}, which {'could fit' if fitting else 'does not fit'} "
            f"paths of {shape_text(shape)} ({letters}){' in two ways' * bool(fitting)}; they need the same axes, "
            f"{'all of them' if fitting else 'or those without m and n'}"
        )
    ((sizes, axes),) = fitting.items()
    stored = with_rank(delays, len(axes))

    def read(box: Box) -> np.ndarray:
        own = [side if size > 1 else slice(0, 1) for side, size in zip(box, sizes, strict=True)]
        return stored.read(tuple(own[i] for i in axes)).reshape([side.stop - side.start for side in own])

    return replace(delays, shape=sizes, read=read)


def starts_every_link_at_zero(delays: Array, letters: str) -> bool:
    """Whether, in the first instance, several APs' first paths all arrive at 0, as after normalising the delays."""
    if "l" not in letters or delays.shape[letters.index("l")] < 2:
        return False
    values = delays.read(tuple(slice(0, 1 if x == "b" else n) for x, n in zip(letters, delays.shape, strict=True)))
    within_link = tuple(i for i, letter in enumerate(letters) if letter in "mnp")
    first = np.where(values >= 0, values, np.inf).min(within_link)  # Sionna marks an absent path with -1
    return bool((first == 0).sum() == np.isfinite(first).sum() > 1)


def frequency_responses(gains: Array, delays: Array, path: int, frequencies: np.ndarray) -> Array:
    """Without the axis `path`, and with a last axis of frequencies. A path whose gain and delay are NaN is absent."""
    dtype = precision(gains)

    def read(box: Box) -> np.ndarray:
        paths = (*box[:path], slice(0, gains.shape[path]), *box[path:-1])
        check_memory("summing these paths", 64 * prod(side.stop - side.start for side in paths))
        a, tau = gains.read(paths), delays.read(paths).astype(float)
        absent = np.isnan(tau) & (np.isnan(a) | (a == 0))
        a, tau = np.where(absent, 0, a), np.where(absent, 0, tau) if absent.any() else tau
        summed = [(a * np.exp(-2j * np.pi * f * tau)).sum(path).astype(dtype) for f in frequencies[box[-1]]]
        return np.stack(summed, -1)

    shape = (*gains.shape[:path], *gains.shape[path + 1 :], len(frequencies))
    return replace(gains, shape=shape, dtype=dtype, read=read)
