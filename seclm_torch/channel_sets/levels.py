"""Powers, noises, weights and other options with a value for each instance, user or AP, as tables."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..files.nodes import shape_text
from ..model.options import Domain, Option
from ..support.units import watts
from .opening import ChannelFiles
from .set_options import COUNTED_IN
from .side_arrays import SideArray, Sizes

_LETTERS = {"instance": "", "AP": "l", **dict.fromkeys(COUNTED_IN, "k")}


def typed_table(option: Option, key: str, text: str, columns: int, spell: Callable[[str], str]) -> np.ndarray | None:
    """[1, 1 or columns] of a number or a list such as 1,2,1. None for any other text."""
    try:
        values = np.array([float(part) for part in text.split(",")])
    except ValueError:
        return None
    values = _linear(values, option, key, text, spell)
    if values.size not in (1, columns):
        raise _misfit(spell(option.name), values, option, columns)
    return values.reshape(1, -1)


def read_table(files: ChannelFiles, option: Option, key: str, text: str, columns: int) -> np.ndarray:
    """[1 or B, 1 or columns] of a variable or a file. `key` is the option's name, or that of its twin in dBm."""
    side, letter = SideArray(files, option.name, text, key), _LETTERS[option.per or ""]

    def fit(values: np.ndarray, sizes: Sizes) -> np.ndarray:
        table = _oriented(values, sizes["b"] or 0, sizes.get(letter) or 1, side, option)
        return table if letter else table[:, 0]

    def checked(values: np.ndarray) -> np.ndarray:
        return _linear(values, option, key, f"some of {text}", files.spell_option)

    sizes: Sizes = {"b": len(files.direct)} | ({letter: columns} if letter else {})
    table = np.asarray(side.read(letter, sizes, fit, checked, is_joined=letter != "k" or option.per == "user"))
    return table if letter else table[:, np.newaxis]


def _linear(values: np.ndarray, option: Option, key: str, shown: str, spell: Callable[[str], str]) -> np.ndarray:
    in_dbm, zero_allowed = key != option.name, option.domain is Domain.NON_NEGATIVE
    values = watts(values) if in_dbm else values.astype(float)
    if not ((values < math.inf) & (values >= 0 if zero_allowed else values > 0)).all():
        wanted = "finite" if in_dbm else "non-negative and finite" if zero_allowed else "positive and finite"
        may_be_dbm = not in_dbm and option.unit == "W" and (values < 0).any() and spell(key).startswith("-")
        hint = f" (for dBm, use {spell(key)}-dbm)" * bool(may_be_dbm)
        raise InputError(f"{spell(key)} must be {wanted}, but {shown} is not{hint}")
    return values


def _oriented(values: np.ndarray, count: int, columns: int, side: SideArray, option: Option) -> np.ndarray:
    """`values` as [1 or count, 1 or columns]. A vector's orientation settles a tie."""
    if values.size == 1:
        return values.reshape(1, 1)
    if values.shape == (count, columns):
        if count == columns and not np.array_equal(values, values.T):
            side.read_as = "b" + _LETTERS[option.per or ""]
            side.doubt_order([side.read_as[::-1]])
        return values
    is_vector = values.size == max(values.shape)
    is_row, is_column = is_vector and values.size == columns, is_vector and values.size == count
    if is_row and is_column:
        letter = _LETTERS[option.per or ""]
        if values.ndim != 2:
            raise InputError(
                f"{side.flag} could be per instance or per {option.per}: store it as {count} x 1 or as 1 x {columns}, "
                f"or give {side.layout_flag} b or {letter}"
            )
        if values.shape[0] == count:
            side.read_as = "b"
            side.doubt_order([letter])
        return values
    if is_row or is_column:
        side.read_as = "" if is_row else "b"
        if is_column and option.per == "user" and not option.unit:  # such as weights, which are seldom alike for all
            side.doubt(f"has a value for each of the {count} instances, not for each of the {columns} users")
        return values.reshape((1, -1) if is_row else (-1, 1))
    error = _misfit(side.flag, values, option, columns)
    raise InputError(f"{error} or a row per instance ({count}); {side.layout_flag} gives other axes")


def _misfit(flag: str, values: np.ndarray, option: Option, columns: int) -> InputError:
    each = "" if option.per == "instance" else f" or one per {option.per} ({columns})"
    return InputError(f"{flag} has {shape_text(values.shape)} values, but takes one value{each}")
