"""A text file's rows as an array: without the columns that label them, and with named parts joined."""

import re
from dataclasses import replace
from math import prod

import numpy as np

from ...errors import InputError
from ..nodes import Array, shape_text
from .entries import Row, is_label, numbers
from .headers import is_counting, is_index_name, mostly_fractions
from .parts import pair_parts, words

_NOT_CHANNELS = {"time", "timestamp", "frequency", "freq", "snr", "distance"}


def table_array(header: list[str] | None, rows: list[Row]) -> Array:
    """`header` has a name for every column."""
    labels = [row.cells[0] for row in rows]
    labelled = len(rows[0].cells) > 1 and all(map(is_label, labels))
    if labelled:
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    names = header[labelled:] if header else []
    values = numbers(rows)
    indices = [j for j, name in enumerate(names) if is_index_name(name) and _is_whole(values[:, j])]
    for j, name in enumerate(names if len(names) > 1 else ()):
        finite = np.isfinite(values[:, j])
        if is_index_name(name) and finite.any() and not finite.all() and _is_whole(values[finite, j]):
            row = rows[finite.argmin()]
            raise InputError(f"line {row.line}: the index column {name or j + 1} holds {row.cells[j]}")
    if len(indices) == len(names):
        indices = []
    keys = [(names[j], values[:, j].real) for j in indices]
    kept = [j for j in range(values.shape[1]) if j not in indices]
    values, names = values[:, kept], [names[j] for j in kept if names]
    notes = [f"column {name or '1'} labels the rows" for name, _ in keys]

    if pairs := pair_parts(names, "column") if names else []:
        array = _joined(values, pairs, 1)
    else:
        _check_columns(names, values, [[row.cells[j] for j in kept] for row in rows])
        row_names = [" ".join([label, *(f"{key[i]:g}" for _, key in keys)]) for i, label in enumerate(labels)]
        if labelled and (pairs := pair_parts(row_names, "row")):
            return _joined(values, pairs, 0)
        array = _array(values)
    if labelled and keys and header:
        first_seen = {label: position for position, label in enumerate(dict.fromkeys(labels))}
        keys.insert(0, (header[0], np.array([first_seen[label] for label in labels])))
    return _unstacked(array, keys) or replace(array, note="; ".join(filter(None, [*notes, array.note])))


def _array(values: np.ndarray, note: str = "") -> Array:
    values = values if values.imag.any() else values.real
    return Array(values.shape, values.dtype, values.__getitem__, note=note)


def _is_whole(column: np.ndarray) -> bool:
    return bool(np.isfinite(column).all() and (column == column.real.round()).all())


def _joined(values: np.ndarray, pairs: list[tuple[int, int]], axis: int) -> Array:
    what = ("rows", "columns")[axis]
    if values.imag.any():
        raise InputError(f"the {what} are named as real and imaginary parts, but hold complex numbers")
    real, imaginary = (values.real.take(positions, axis) for positions in zip(*pairs, strict=True))
    joined = real.astype(complex)
    joined.imag = imaginary
    array = _array(joined, f"real and imaginary {what} joined")
    return replace(array, joined=True, parts=_array(values.take(pairs[0], axis)) if len(pairs) == 1 else None)


def _check_columns(names: list[str], values: np.ndarray, cells: list[list[str]]) -> None:
    """Refuse a column that may well be no antenna's or user's."""
    for name, column in zip(names, values.T, strict=False):
        if set(words(name)[:1]) & _NOT_CHANNELS and not re.search(r"\d", name) and not column.imag.any():
            raise InputError(f"the column {name!r} seems to be no channel; delete it, or rename it like h1")
    for j in (0, -1) if values.shape[1] > 1 else ():
        if not _may_be_index(names, values[:, j], [row[j] for row in cells], j):
            continue
        others = [cell for row in cells for cell in (row[:-1] if j else row[1:])]
        if mostly_fractions(others) and not _is_whole(np.delete(values, j, 1)):
            raise InputError(
                f"the {'last' if j else 'first'} column ({cells[0][j]}, {cells[1][j]}, ...) could be an index or data; "
                "in a header, name it index, or name all columns alike, as in h1,h2"
            )


def _may_be_index(names: list[str], column: np.ndarray, cells: list[str], j: int) -> bool:
    """Whether the first or last column counts, or has whole numbers under the one name that is out of line."""
    if len(cells) < 2 or (names and _is_in_series(names, j)):
        return False
    bare = all(map(str.isdecimal, cells))
    if bare and len(names) > 2 and _is_in_series(names[:-1] if j else names[1:], j):
        return True
    return (bare or len(cells) > 2) and is_counting(column.tolist())  # two rows count by chance too easily


def _is_in_series(names: list[str], j: int) -> bool:
    """Whether the first or last name goes with its neighbour, as in h1, h2 or a, b."""
    stems = [re.sub(r"\d+", "0", name) for name in (names[-2:] if j else names[:2])]
    return stems[0] == stems[1] or (
        stems[0][:-1] == stems[1][:-1] and all(stems) and ord(stems[1][-1]) - ord(stems[0][-1]) == 1
    )


def _unstacked(array: Array, keys: list[tuple[str, np.ndarray]]) -> Array | None:
    """With several index columns, as in `user,antenna,re,im`, the array with an axis for each."""
    keys = [(name, key) for name, key in keys if words(name) not in ([], ["unnamed"])]
    if prod(len(set(key)) for _, key in keys) > array.shape[0]:
        keys = [(name, key) for name, key in keys if len(set(key)) < len(key)]  # the others just number the rows
    if len(keys) < 2:
        return None
    names, columns = zip(*keys, strict=True)
    shape = [len(set(column)) for column in columns]
    if not prod(shape) == len(set(zip(*columns, strict=True))) == array.shape[0]:
        raise InputError(
            f"the columns {', '.join(names)} index a {shape_text(shape)} array, but its {array.shape[0]} rows "
            "don't hold each combination once"
        )
    others = array.shape[1:] if array.shape[1] > 1 else ()
    values = array.whole()[np.lexsort(columns[::-1])].reshape(*shape, *others)
    axes = f"axes {', '.join(names)}{', columns' if others else ''}"
    unstacked = _array(values, "; ".join(filter(None, [axes, array.note])))
    users = next((axis for axis, name in enumerate(names) if _names_users(name)), None)
    return replace(unstacked, joined=array.joined, user_axis=users)


def _names_users(name: str) -> bool:
    found = words(name)
    return bool(found and re.fullmatch(r"(user|ue|k)(id|idx|index)?", found[0])) and not {"ant", "antenna"} & set(found)
