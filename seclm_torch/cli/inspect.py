"""List the variables and shapes in a file, and show a command to start from."""

import argparse
import shlex
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from ..errors import InputError
from ..files.formats import reading
from ..files.layouts import LEGEND
from ..files.nodes import Array, Cell, Node, Other, Table, shape_text
from ..files.source import CHANNELS, RESULT, Source
from ..files.tools import TOOLS
from ..files.variables import find_array, walk
from .console import say
from .file_flags import FORMATS

_MOST_VARIABLES = 500
_MOST_CELLS_LISTED = 8
_MOST_CELLS_COMPARED = 1000
_DEEPEST_CELL = 3
_LONGEST_TEXT = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FORMATS)


def run(args: argparse.Namespace) -> None:
    with Source(args.file) as source:
        _show(source)


def _show(source: Source) -> None:
    with reading(source.path):
        rows = list(islice(_rows(source, source.root, "", 0), _MOST_VARIABLES + 1))
    width = max((len(name or "(no name)") for name, _, _ in rows), default=0)
    for name, description, _ in rows[:_MOST_VARIABLES]:
        say(f"{name or '(no name)':{width}}  {description}")
    if len(rows) > _MOST_VARIABLES:
        say(f"... and more; these are the first {_MOST_VARIABLES}")
    say("")
    for line in _advice(source, {name: array for name, _, array in rows if array is not None}):
        say(line)


def _rows(source: Source, node: Node, name: str, depth: int) -> Iterator[tuple[str, str, Array | None]]:
    """Each variable's name and description, and its array if it has one."""
    for child_name, child in walk(node, name):
        if isinstance(child, Array):
            yield child_name, _describe(child), child
        elif isinstance(child, Table):
            yield from _table_rows(child)
        elif isinstance(child, Other):
            text = child.text
            shortened = text if text is None or len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."
            kind = "; ".join(filter(None, [child.kind, child.advice]))
            yield child_name, kind if text is None else f"text: {shortened}", None
        elif isinstance(child, Cell):
            yield from _cell_rows(source, child, child_name, depth)


def _table_rows(table: Table) -> Iterator[tuple[str, str, Array | None]]:
    if table.names:
        yield "columns", ", ".join(name or str(j + 1) for j, name in enumerate(table.names)), None
    try:
        array = table.array("")
    except InputError as error:
        if not table.names:
            raise
        yield "problem", str(error), None
        return
    yield "", _describe(array), array
    yield from (("doubt", doubt.text, None) for doubt in array.doubts)


def _cell_rows(source: Source, cell: Cell, name: str, depth: int) -> Iterator[tuple[str, str, Array | None]]:
    description = f"{shape_text(cell.shape)} cell"
    is_matrix = sum(length > 1 for length in cell.shape) > 1
    whole = name + "{" + ",".join(":" * len(cell.shape)) + "}" if is_matrix else name
    try:
        if cell.size > _MOST_CELLS_COMPARED:
            first = find_array(source.root, name + "{1}")
            stacked = replace(first, shape=(*(cell.shape if is_matrix else [cell.size]), *first.shape))
            description += " (judged by its first item)"
        else:
            stacked = find_array(source.root, whole)
    except InputError:
        yield name, description, None
    else:
        yield whole, f"{description}, which stacks to {_describe(stacked)}", stacked
        return
    if depth < _DEEPEST_CELL:
        for position in range(cell.size if cell.size <= _MOST_CELLS_LISTED else 1):
            yield from _rows(source, cell.item(position), f"{name}{{{position + 1}}}", depth + 1)


def _describe(array: Array) -> str:
    if array.size == 1:
        value = array.whole().item()
        return f"= {value:g}"
    return f"{shape_text(array.shape)} {array.label or array.dtype.name}{array.note and f' ({array.note})'}"


def _advice(source: Source, arrays: dict[str, Array]) -> Iterator[str]:
    file = shlex.quote(str(source.path))
    out = "--out result.mat" if source.path.suffix.lower() == ".mat" else "--out result.npz"
    if source.kind:
        yield f"settings: {source.text('settings')}"
    if source.kind == RESULT:
        yield "This is a result. Read it with seclm_torch.load_result, numpy.load or MATLAB's load."
    elif source.kind == CHANNELS:
        yield "This file is from seclm generate, so it needs no layout, power or noise:"
        yield f"  seclm solve {file} {out}"
    elif not arrays and isinstance(source.root, Table):
        yield "Name the columns of the channel with --var, as in --var h1:h4 or --var 're,im by user,antenna'."
    elif not arrays:
        yield "This file holds no array of numbers."
    else:
        name = max(arrays, key=lambda name: _likelihood(name, arrays[name]))
        shape = arrays[name].shape
        var = f" --var {shlex.quote(name)}" if name else ""
        yield "A command to start from:"
        yield f"  seclm solve {file}{var} --layout {shlex.quote('?' * len(shape))} --power 1 --noise 1 {out}"
        yield f"Replace each ? by the letter of that axis of {shape_text(shape)}:"
        yield f"  {LEGEND}"
        yield f"or the whole layout by one of {', '.join(TOOLS)}. Brackets split an axis, as in '(k,m=2)n'."
        yield "Set the power and the noise, in watts. Add --conjugate if the file means y = h^H x."


def _likelihood(name: str, array: Array) -> tuple[int, ...]:
    """Orders the variables by how much they look like the direct channel. It only picks the example."""
    field = name.rpartition(".")[2]
    named = field.lower().startswith("h") or "chan" in field.lower()
    return array.size > 1, named, array.dtype.kind == "c", -name.count("."), array.size
