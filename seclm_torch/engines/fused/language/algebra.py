"""Linear algebra on lane arrays. Operands that are functions of their indices fold in transposes and conjugates."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .emitter import Emitter, LaneArray
from .values import Complex, Real, where

Entries = Callable[[Any, Any], Complex]
EPSILON = {32: 2.0**-23, 64: 2.0**-52}
TINY = {32: 2.0**-126, 64: 2.0**-1022}
_CACHED_ENTRIES = 192  # a right operand up to this size stays in the first-level cache as it is
_PANEL_ROWS, _PANEL_DEPTH = 64, 32
_PARTIAL_SUMS = 4  # enough independent additions to hide their latency


def sums(code: Emitter, count: int, terms: Callable[[Any], Sequence[Real]], width: int, bits: int) -> list[Real]:
    """`width` sums over `count` indices. `terms` may also store."""
    partial = code.local(_PARTIAL_SUMS, width, bits=bits)
    for slot in range(partial.size):
        partial.flat()[slot] = 0.0
    for tile in code.tiles(count, _PARTIAL_SUMS):
        for slot, i in enumerate(tile):
            for column, term in enumerate(terms(i)):
                partial[slot, column] += term
    return [
        sum((partial[slot, column] for slot in range(1, _PARTIAL_SUMS)), partial[0, column]) for column in range(width)
    ]


def inner(a: LaneArray, b: LaneArray, bits: int | None = None) -> Real:
    """Re<a, b>."""
    wide = bits or a.bits
    return sums(a.code, a.size, lambda i: [a.flat()[i].to(wide) * b.flat()[i].to(wide)], 1, wide)[0]


def assign(target: LaneArray, entry: Callable[..., Real], *sources: LaneArray) -> None:
    """target = entry(*sources), over the real entries."""
    for tile in target.code.tiles(target.size, 4):
        for i in tile:
            target.flat()[i] = entry(*(source.flat()[i] for source in sources))


def add_scaled(target: LaneArray, source: LaneArray, factor: Real | float, other: LaneArray, probe: LaneArray) -> Real:
    """target = source + factor other, and Re<probe, target> from the same pass."""

    def update(i: Any) -> list[Real]:
        target.flat()[i] = entry = source.flat()[i] + factor * other.flat()[i]
        return [entry * probe.flat()[i]]

    return sums(target.code, target.size, update, 1, target.bits)[0]


def dot(code: Emitter, count: Any, term: Callable[[Any], tuple[Complex, Complex]], bits: int) -> Complex:
    """The sum of `count` products."""
    total = code.local(kind="complex", bits=bits)
    total[()] = Complex(0.0)
    for i in code.small(count):
        total[()] = total[()].plus(*term(i))
    return total[()]


def products(
    code: Emitter, rows: int, columns: int, depth: int, left: Entries, right: Entries, bits: int, *, lower: bool = False
) -> Iterator[tuple[Any, Any, Complex]]:
    """(i, j, sum_k left(i, k) right(k, j)) for the caller to store; with `lower`, those with j <= i and maybe more."""
    if depth * columns > _CACHED_ENTRIES:
        for panel in code.loop(rows // _PANEL_ROWS):
            yield from _panel_products(code, panel * _PANEL_ROWS, _PANEL_ROWS, columns, depth, left, right, bits)
        if rest := rows % _PANEL_ROWS:
            yield from _panel_products(code, rows - rest, rest, columns, depth, left, right, bits)
        return
    for row_tile in code.tiles(rows, 2):
        for column_tile in code.tiles(columns, _tile_width(code, bits)):
            with code.when(row_tile[-1] >= column_tile[0] if lower else True):
                yield from _tile(code, row_tile, column_tile, depth, left, right, bits)


def cholesky(matrix: LaneArray, floor: Real | float) -> None:
    """Replace the lower triangle by its Cholesky factor, with reciprocals on the diagonal and pivots >= `floor`."""
    code = matrix.code
    for i in code.loop(matrix.shape[0]):
        remainder = code.variable(matrix[i, i].re, matrix.bits)
        for j in code.loop(i):
            known = dot(code, j, lambda k: (matrix[i, k], matrix[j, k].conj()), matrix.bits)
            matrix[i, j] = entry = (matrix[i, j] - known) * matrix[j, j].re
            remainder[()] -= entry.power()
        matrix[i, i] = Complex(1 / remainder[()].at_least(floor).sqrt())


def substitute(factor: LaneArray, X: LaneArray, *, adjoint: bool = False) -> None:
    """X = L^-1 X, or L^-H X, for a factor from `cholesky`."""
    code, (size, columns) = X.code, X.shape

    def order(i: Any) -> Any:
        return size - 1 - i if adjoint else i

    def coefficient(step: Any, k: Any) -> Complex:
        return factor[order(k), order(step)].conj() if adjoint else factor[step, k]

    width = _tile_width(code, X.bits)
    solved = code.work.array(size, width, kind="complex", bits=X.bits)  # contiguous, unlike the columns of X
    for tile in code.tiles(columns, width):
        for steps in code.tiles(size, 2):
            known = _tile(code, steps, range(len(tile)), steps[0], coefficient, lambda k, j: solved[k, j], X.bits)
            for step, j, total in known:
                if step is not steps[0]:
                    total = total.plus(coefficient(step, steps[0]), solved[steps[0], j])
                row = order(step)
                X[row, tile[j]] = solved[step, j] = (X[row, tile[j]] - total) * factor[row, row].re


def rotate(rows: LaneArray, U: LaneArray) -> None:
    """rows = U^H rows, for a small square U."""
    code, (size, columns) = rows.code, rows.shape
    column = code.local(size, kind="complex", bits=U.bits)
    for i in code.loop(columns):
        for m in code.small(size):
            column[m] = rows[m, i]
        for m in code.small(size):
            rows[m, i] = dot(code, size, lambda j: (U[j, m].conj(), column[j]), U.bits)


def lower_triangle(code: Emitter, size: int) -> Iterator[tuple[Any, Any]]:
    for i in code.small(size):
        for j in code.small(i + 1):
            yield i, j


def invert(matrix: LaneArray, floor: float) -> Real:
    """Invert a small Hermitian matrix in place by sweeps, and return its log-determinant."""
    code, size = matrix.code, matrix.shape[0]
    swept = code.local(size, size, kind="hermitian", bits=matrix.bits)
    column = code.local(size, kind="complex", bits=matrix.bits)
    logdet = code.variable(0.0, matrix.bits)
    for i, j in lower_triangle(code, size):
        swept[i, j] = matrix[i, j]
    for pivots in code.tiles(size, 4):  # four pivots share a logarithm without overflowing
        determinant: Any = 1.0
        for k in pivots:
            pivot = swept[k, k].re.at_least(floor)
            determinant, reciprocal = pivot * determinant, 1 / pivot
            for i in code.small(size):
                column[i] = swept[i, k]
            for i, j in lower_triangle(code, size):
                swept[i, j] = swept[i, j].plus(column[i] * -reciprocal, column[j].conj())
            for i in code.small(size):
                swept[i, k] = column[i] * reciprocal
            swept[k, k] = Complex(-reciprocal)
        logdet[()] += determinant.log()
    for i, j in lower_triangle(code, size):
        matrix[i, j] = -swept[i, j]
    return logdet[()]


def eliminate(system: LaneArray) -> None:
    """Turn [A | B], of shape [M, 2M], into [. | A^-1 B] by Gauss-Jordan elimination with each lane's own pivots."""
    code, size = system.code, system.shape[0]
    for k in code.small(size):
        for i in code.small(size, k + 1):
            larger = system[i, k].power() > system[k, k].power()
            for j in code.small(2 * size):
                upper, lower = system[k, j], system[i, j]
                system[k, j], system[i, j] = where(larger, lower, upper), where(larger, upper, lower)
        reciprocal = system[k, k].conj() * (1 / system[k, k].power())
        for j in code.small(2 * size):
            system[k, j] *= reciprocal
        for i in code.small(size):
            multiple = where(i == k, Complex(0.0), -system[i, k])
            for j in code.small(2 * size):
                system[i, j] = system[i, j].plus(multiple, system[k, j])


def _tile_width(code: Emitter, bits: int) -> int:
    """The columns of a tile of two rows whose sums fill half of the vector registers."""
    return code.registers * code.bits // (8 * bits)


def _panel_products(
    code: Emitter, first_row: Any, rows: int, columns: int, depth: int, left: Entries, right: Entries, bits: int
) -> Iterator[tuple[Any, Any, Complex]]:
    """Some rows of a large product, formed from pieces of the right operand that are packed to fit the cache."""
    width = _tile_width(code, bits)
    totals = code.work.array(rows, columns, kind="complex", bits=bits)
    packed = code.work.array(_PANEL_DEPTH, width, kind="complex", bits=bits)
    totals.fill(0.0)
    for panel in code.loop(-(-depth // _PANEL_DEPTH)):
        first = panel * _PANEL_DEPTH
        count = where(depth - first > _PANEL_DEPTH, _PANEL_DEPTH, depth - first)
        for tile in code.tiles(columns, width):
            for k in code.loop(count):
                for b, j in enumerate(tile):
                    packed[k, b] = right(first + k, j)
            operands = (lambda i, k: left(first_row + i, first + k), lambda k, b: packed[k, b])
            for row_tile in code.tiles(rows, 2):
                for i, b, entry in _tile(code, row_tile, range(len(tile)), count, *operands, bits):
                    totals[i, tile[b]] += entry
    for i in code.loop(rows):
        for j in code.loop(columns):
            yield first_row + i, j, totals[i, j]


def _tile(
    code: Emitter, rows: Sequence[Any], columns: Sequence[Any], depth: Any, left: Entries, right: Entries, bits: int
) -> Iterator[tuple[Any, Any, Complex]]:
    totals = code.local(len(rows), len(columns), kind="complex", bits=bits)
    for slot in range(totals.size):
        totals.flat()[slot] = 0.0
    for k in code.loop(depth):
        lefts = [left(i, k).to(bits) for i in rows]
        for b, j in enumerate(columns):
            factor = right(k, j).to(bits)
            for a, entry in enumerate(lefts):
                totals[a, b] = totals[a, b].plus(entry, factor)
    for a, i in enumerate(rows):
        for b, j in enumerate(columns):
            yield i, j, totals[a, b]
