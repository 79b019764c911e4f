"""Finding a variable by a name such as `a.b{2}.c`, and stacking cells into arrays."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, unknown
from .nodes import Array, Box, Cell, Node, Other, Struct, Table, shape_text
from .subscripts import is_single, positions, split_subscripts, subscripted

_STEP = re.compile(r"[./]?(?P<field>[^./{}()]+)|\{(?P<cell>[^{}]*)\}|\((?P<element>[^()]*)\)")
_TABLE_SUBSCRIPTS = re.compile(r"\((?:[-\d\s:,\[\]]|end)*\)$")
_MAX_DEPTH = 12  # HDF5 links can form a loop


def find_array(root: Node, name: str) -> Array:
    """The array called `name`; "" is the root itself. A cell is stacked along a new first axis."""
    if name.startswith("(") and isinstance(root, Struct):
        name = only_variable(root) + name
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
    if isinstance(node, Table):
        subscripts = _TABLE_SUBSCRIPTS.search(rest)
        if not subscripts or any(name.endswith(subscripts[0]) for name in node.names):  # as in a column h(1)
            return node.array(rest)
        columns = rest[: subscripts.start()]
        return _follow(node.array(columns), subscripts[0], columns)
    if isinstance(node, Struct):
        # Keys of .npz, HDF5 and .pt files may hold dots and brackets themselves, so match whole keys, longest first.
        bare = rest[1:] if rest[0] in "./" else rest
        for key in sorted(node.names, key=len, reverse=True):
            if bare.startswith(key) and bare[len(key) :][:1] in ("", ".", "/", "{", "("):
                return _follow(node.field(key), bare[len(key) :], f"{here}.{key}" if here else key)
    step = _STEP.match(rest)
    if "[" in (step["field"] or "" if step else ""):
        raise InputError(f"can't understand {here + rest!r}; subscripts count from 1 in round brackets: H(1:4,[1 3],:)")
    if step is None:
        raise InputError(f"can't understand the variable name {here + rest!r}; write it like a.b.c or a{{2}}")
    if step["element"] is not None and isinstance(node, Array):
        return _follow(subscripted(node, step["element"], here + step[0]), rest[step.end() :], here + step[0])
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
    parts = split_subscripts(text)
    if isinstance(node, Struct) and set(parts) == {"1"}:
        return _follow(node, rest, name)
    if not isinstance(node, Cell):
        raise InputError(f"{here or 'the file'} is not a cell array, so {name} means nothing")
    shape = (node.size,) if len(parts) == 1 else node.shape
    found = [positions(part, length, name) for part, length in zip(parts, shape, strict=False)]
    if len(parts) != len(shape) or None in found:
        raise InputError(f"{name} is outside the {shape_text(node.shape)} cell array; cells count from 1")
    items = np.arange(node.size).reshape(shape, order="F")[np.ix_(*map(np.asarray, found))]
    return _gather(node, items.squeeze(tuple(i for i, part in enumerate(parts) if is_single(part))), rest, here)


def _gather(cell: Cell, items: np.ndarray, rest: str, here: str) -> Node:
    """The numbered `items` as nested cells, one level per axis."""
    if items.ndim == 0:
        return _follow(cell.item(int(items)), rest, f"{here}{{{items + 1}}}")
    return Cell(items.shape[:1], lambda i: _gather(cell, items[i], rest, here))


def _as_array(node: Node, name: str) -> Array:
    if isinstance(node, Table):
        return node.array("")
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
    stacked = replace(first, shape=shape, dtype=dtype, read=read, cell_axes=first.cell_axes + 1, flattened=flattened)
    return replace(stacked, picked=tuple(axis + 1 for axis in first.picked), axis_names=(), parts=None)
