"""Finding a variable by a name such as `a.b{2}.c`, and stacking cells into arrays."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, unknown
from .nodes import Array, Box, Cell, Node, Other, Struct, shape_text

_STEP = re.compile(r"[./]?(?P<field>[^./{}()]+)|\{(?P<cell>[^{}]*)\}|\((?P<element>[^()]*)\)")
_SUBSCRIPT = re.compile(r"(\d+|end)(?:(?::(\d+))?:(\d+|end))?")
_MAX_DEPTH = 12  # HDF5 links can form a loop


def find_array(root: Node, name: str) -> Array:
    """The array called `name`; "" is the root itself. A cell is stacked along a new first axis."""
    return _as_array(_follow(root, name, ""), name or "the file's content")


def find_arrays(root: Node, names: Sequence[str]) -> Array:
    """Several arrays of one shape, stacked along a new first axis."""
    arrays = [find_array(root, name) for name in names]
    for name, array in zip(names, arrays, strict=True):
        if names.count(name) > 1:
            raise InputError(f"the variable {name} is named twice")
        if array.shape != arrays[0].shape:
            raise InputError(f"{names[0]} is {shape_text(arrays[0].shape)}, but {name} is {shape_text(array.shape)}")
    return _stack(Cell((len(arrays),), arrays.__getitem__), ", ".join(names))


def walk(node: Node, name: str = "", depth: int = 0) -> Iterator[tuple[str, Node]]:
    """Every variable below `node`, with the name that finds it. A cell is one variable."""
    if not isinstance(node, Struct):
        yield name, node
    elif depth < _MAX_DEPTH:
        for field in node.names:
            yield from walk(node.field(field), f"{name}.{field}" if name else field, depth + 1)


def only_variable(root: Node) -> str:
    """The name of the one variable that can be a channel. Scalars don't count, nor do vectors beside a matrix."""
    if not isinstance(root, Struct):
        return ""
    variables = dict(walk(root))
    found = {name: node for name, node in variables.items() if isinstance(node, Array | Cell)}
    for long_axes in (2, 1, 0):
        names = [name for name, node in found.items() if isinstance(node, Cell) or _long_axes(node) >= long_axes]
        if len(names) == 1:
            return names[0]
        if names:
            listed = ", ".join(f"{name} ({shape_text(found[name].shape)})" for name in names[:12])
            raise InputError(f"name the variable to read (--var): {listed}{', ...' if names[12:] else ''}")
    for name, node in variables.items():
        if isinstance(node, Other) and node.advice:
            raise _not_numbers(node, name)
    raise InputError("it holds no array of numbers")


def _not_numbers(node: Other, name: str) -> InputError:
    return InputError(f"{name} is {node.kind}, not an array of numbers{node.advice and f'; {node.advice}'}")


def _long_axes(node: Array | Cell) -> int:
    return sum(length != 1 for length in node.shape)


def _follow(node: Node, rest: str, here: str) -> Node:
    """Take the steps in `rest` from `node`, which is called `here`."""
    if not rest:
        return node
    if isinstance(node, Struct):
        # Keys of .npz, HDF5 and .pt files may hold dots and brackets themselves, so match whole keys, longest first.
        bare = rest[1:] if rest[0] in "./" else rest
        for key in sorted(node.names, key=len, reverse=True):
            if bare.startswith(key) and bare[len(key) :][:1] in ("", ".", "/", "{", "("):
                return _follow(node.field(key), bare[len(key) :], f"{here}.{key}" if here else key)
    step = _STEP.match(rest)
    if step is None:
        raise InputError(f"can't understand the variable name {here + rest!r}; write it like a.b.c or a{{2}}")
    if step["field"] is None:
        return _index(node, step["cell"] or step["element"] or "", rest[step.end() :], here, here + step[0])
    if isinstance(node, Array | Struct) and step["field"] == node.wrapper:
        return _follow(node, rest[step.end() :], here)
    if isinstance(node, Struct):
        raise unknown(f"field of {here}" if here else "variable", step["field"], node.names)
    if isinstance(node, Cell):
        return Cell(node.shape, lambda i: _follow(node.item(i), rest, f"{here}{{{i + 1}}}"))
    if not here:
        raise InputError(f"it holds one array with no name, so there is no variable {rest!r}")
    raise InputError(f"{here} is not a struct, so it has no field {step['field']!r}")


def _index(node: Node, text: str, rest: str, here: str, name: str) -> Node:
    """Apply MATLAB subscripts such as `2`, `2,3`, `:,2` or `2:end` to a cell. Each range gives an axis."""
    parts = text.replace(" ", "").split(",")
    if isinstance(node, Struct) and set(parts) == {"1"}:
        return _follow(node, rest, name)
    if not isinstance(node, Cell):
        raise InputError(f"{here or 'the file'} is not a cell array, so {name} means nothing")
    shape = (node.size,) if len(parts) == 1 else node.shape
    subscripts = tuple(_subscript(part, length, name) for part, length in zip(parts, shape, strict=False))
    if len(parts) != len(shape) or None in subscripts:
        raise InputError(f"{name} is outside the {shape_text(node.shape)} cell array; cells count from 1")
    return _gather(node, np.arange(node.size).reshape(shape, order="F")[subscripts], rest, here)


def _subscript(text: str, length: int, name: str) -> int | slice | None:
    """One subscript, counted from 0. None if it is outside an axis of `length`."""
    if text == ":":
        return slice(None)
    if not (match := _SUBSCRIPT.fullmatch(text)):
        raise InputError(f"can't understand {text!r} in {name}; write 2, 2:5, 1:2:end or :, and cells count from 1")
    first, step, last = (length if part == "end" else int(part) for part in match.groups("1"))
    if match[3] is None:
        return first - 1 if 1 <= first <= length else None
    if first > last or not step:
        raise InputError(f"the range {text} in {name} is empty")
    return slice(first - 1, last, step) if first >= 1 and last <= length else None


def _gather(cell: Cell, positions: np.ndarray, rest: str, here: str) -> Node:
    """The items at `positions` as nested cells, one level per axis."""
    if positions.ndim == 0:
        return _follow(cell.item(int(positions)), rest, f"{here}{{{positions + 1}}}")
    return Cell(positions.shape[:1], lambda i: _gather(cell, positions[i], rest, here))


def _as_array(node: Node, name: str) -> Array:
    if isinstance(node, Struct):
        raise InputError(f"{name} is a struct; add one of its fields: {', '.join(node.names)}")
    if isinstance(node, Other):
        raise _not_numbers(node, name)
    return _stack(node, name) if isinstance(node, Cell) else node


def _stack(cell: Cell, name: str) -> Array:
    def item(position: int) -> Array:
        return _as_array(cell.item(position), f"item {position + 1} of {name}")

    if cell.size == 0:
        raise InputError(f"{name} is an empty cell array")
    first = item(0)
    dtype = first.dtype
    for position in range(1, cell.size):
        other = item(position)
        if other.shape != first.shape:
            raise InputError(
                f"the cells of {name} can't be stacked: cell 1 is {shape_text(first.shape)} but cell {position + 1} "
                f"is {shape_text(other.shape)}; choose one, as in {name}{{1}}"
            )
        dtype = np.result_type(dtype, other.dtype)

    def read(box: Box) -> np.ndarray:
        return np.stack([item(position).read(box[1:]) for position in range(cell.size)[box[0]]])

    flattened = cell.shape if _long_axes(cell) > 1 else first.flattened
    shape = (cell.size, *first.shape)
    return replace(first, shape=shape, dtype=dtype, read=read, cell_axes=first.cell_axes + 1, flattened=flattened)
