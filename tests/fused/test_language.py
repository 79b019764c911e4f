"""The kernel language's own primitives, compiled alone and held against NumPy."""

import ctypes

import numpy as np
import pytest

from seclm_torch.engines.fused import compiler
from seclm_torch.engines.fused.language import algebra
from seclm_torch.engines.fused.language.eigen import eigenvectors
from seclm_torch.engines.fused.language.emitter import Emitter, Region
from seclm_torch.engines.fused.language.gram_schmidt import orthonormalise
from seclm_torch.engines.fused.language.values import where

pytestmark = pytest.mark.parametrize("bits", [32, 64])
RANDOM = np.random.default_rng(0)


def lanes(bits):
    return 512 // bits


def run(body, bits, *arrays):
    """Call `body(code, *lane arrays)` on arrays [lanes, ...], and return what it leaves in them."""
    code = Emitter({"data": "pointer"}, bits, 512, False)
    region = Region(code, "data")
    handles = [region.array(*a.shape[1:], kind="complex" if np.iscomplexobj(a) else "real") for a in arrays]
    with code.function("test", exported=True):
        body(code, *handles)
    work, data = compiler.aligned_bytes(code.work.bytes), compiler.aligned_bytes(region.bytes)
    views = [data[h.offset :][: h.size * h.entry_bytes].view(f"f{bits // 8}").reshape(-1, code.lanes) for h in handles]
    for view, array in zip(views, arrays, strict=True):
        view.T[:] = np.ascontiguousarray(array, np.result_type(array, float)).reshape(code.lanes, -1).view(float)
    engine = compiler.link(compiler.machine_code(code.text(), 0))
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    function(engine.get_function_address("test"))(work.ctypes.data, ctypes.byref(ctypes.c_void_p(data.ctypes.data)), 0)
    results = [np.ascontiguousarray(view.T, float) for view in views]
    return [r.view(np.result_type(a, float)).reshape(a.shape) for r, a in zip(results, arrays, strict=True)]


def mapped(function, bits, values):
    return run(lambda code, x: algebra.assign(x, function, x), bits, np.resize(values, (lanes(bits), len(values))))[0][
        0
    ]


def draw(bits, *shape):
    return RANDOM.normal(size=(lanes(bits), *shape, 2)).view(complex)[..., 0]


def adjoint(X):
    return X.conj().swapaxes(1, 2)


def assert_close(actual, expected, bits, slack=100):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=slack * algebra.EPSILON[bits] * np.abs(expected).max())


def test_log_is_right_to_a_few_roundings_over_the_whole_range(bits):
    x = np.concatenate([np.logspace(-37, 37, 400), np.linspace(0.5, 2, 401), 1 + np.logspace(-7, -1, 50)])
    x = x.astype(f"f{bits // 8}").astype(float)
    np.testing.assert_allclose(mapped(lambda v: v.log(), bits, x), np.log(x), rtol=3 * algebra.EPSILON[bits])


def test_log_keeps_a_failure_visible(bits):
    assert np.isnan(mapped(lambda v: v.log(), bits, [np.nan, np.inf])).all()


def test_exp_is_as_right_as_its_argument(bits):
    x = np.linspace(-80, 80, 1281)
    error = mapped(lambda v: v.exp(), bits, x) / np.exp(x) - 1
    assert (np.abs(error) <= (2 + np.abs(x)) * algebra.EPSILON[bits]).all()


@pytest.mark.parametrize(
    ("emitted", "expected"),
    [
        (lambda v: (0 - v) * 2 + 0 * v + (v - 0) / 4, lambda x: -1.75 * x),
        (lambda v: 1 / (v * v).sqrt() - 3, lambda x: 1 / abs(x) - 3),
        (lambda v: v.at_least(-1.0).at_most(2.0), lambda x: np.fmin(np.fmax(x, -1), 2)),
        (
            lambda v: where((v > 0.0) & ~(v >= 3.0) | (v < -2.0), v, 7.0),
            lambda x: np.where((x > 0) & (x < 3) | (x < -2), x, 7),
        ),
    ],
)
def test_arithmetic_and_choices(bits, emitted, expected):
    x = np.array([-4, -1.5, 0.5, 3, 8, np.nan])
    np.testing.assert_allclose(mapped(emitted, bits, x), expected(x), rtol=1e-6)


def test_each_lane_gathers_and_adds_at_its_own_position(bits):
    def body(code, table, positions, picked):
        table.add_at(positions, picked)
        picked.gather(table, positions)

    table, terms, positions = draw(bits, 5).real, draw(bits, 1).real, np.arange(lanes(bits)) % 5
    changed, _, picked = run(body, bits, table, positions[:, None], terms)
    assert_close(changed, table + np.eye(5)[positions] * terms, bits)
    assert_close(picked[:, 0], changed[np.arange(lanes(bits)), positions], bits)


def test_a_condition_cannot_steer_python(bits):
    with pytest.raises(TypeError, match="isn't known while it is being built"):
        mapped(lambda v: v if v > 0.0 else -v, bits, [1.0])


@pytest.mark.parametrize("count", [1, 4, 11])
def test_loops_views_and_branches_reach_each_entry_once(bits, count):
    def body(code, X, total):
        for tile in code.tiles(count, 4):
            for i in tile:
                X[i].span(1, 2)[1] += 1.0
        for i in code.loop(count):
            with code.when(i > 0):
                total[()] += X[i, 0]

    X = draw(bits, count, 3).real
    changed, total = run(body, bits, X, np.zeros(lanes(bits)))
    assert_close(changed, X + np.array([0, 0, 1]), bits)
    assert_close(total, X[:, 1:, 0].sum(1), bits)


@pytest.mark.parametrize(("rows", "depth", "columns"), [(1, 1, 1), (5, 3, 7), (67, 35, 9)])
def test_products(bits, rows, depth, columns):
    def body(code, A, B, C):
        for i, j, entry in algebra.products(
            code, rows, columns, depth, lambda i, k: A[i, k], lambda k, j: B[k, j].conj(), bits
        ):
            C[i, j] = entry

    A, B = draw(bits, rows, depth), draw(bits, depth, columns)
    assert_close(run(body, bits, A, B, draw(bits, rows, columns))[2], A @ B.conj(), bits)


@pytest.mark.parametrize("size", [1, 3, 6])
def test_factors_inverses_and_eliminations(bits, size):
    def body(code, factor, X, inverse, logdet, system):
        packed = code.work.array(size, size, kind="hermitian")
        for i, j in algebra.lower_triangle(code, size):
            packed[i, j] = factor[i, j]
        logdet[()] = algebra.invert(packed, 0.5)
        for i in code.loop(size):
            for j in code.loop(size):
                inverse[i, j] = packed[i, j]
        algebra.cholesky(factor, 0.5)
        algebra.substitute(factor, X)
        algebra.substitute(factor, X, adjoint=True)
        algebra.eliminate(system)

    root, X, system = draw(bits, size, size), draw(bits, size, 5), draw(bits, size, 2 * size)
    system[0, 0, 0] *= size == 1  # this lane has to pivot
    A = root @ adjoint(root) + np.eye(size)
    _, solved, inverse, logdet, reduced = run(body, bits, A, X, A, np.zeros(lanes(bits)), system)
    assert_close(solved, np.linalg.solve(A, X), bits)
    assert_close(inverse, np.linalg.inv(A), bits)
    assert_close(logdet, np.linalg.slogdet(A)[1], bits)
    assert_close(reduced[..., size:], np.linalg.solve(system[..., :size], system[..., size:]), bits, 1000)


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_eigenvectors_come_sorted_also_where_eigenvalues_repeat(bits, size):
    root = draw(bits, size, size)
    root[0], root[1], root[2, :, 1:] = 0, np.eye(size), 0
    A = root @ adjoint(root)
    _, U = run(lambda code, A, U: eigenvectors(A, U), bits, A, A)
    assert_close(adjoint(U) @ A @ U, np.linalg.eigvalsh(A)[:, ::-1, None] * np.eye(size), bits)
    assert_close(adjoint(U) @ U, np.broadcast_to(np.eye(size), U.shape), bits)
    assert_close(U[:, 0], abs(U[:, 0]), bits)


def test_orthonormal_rows_survive_zero_and_nearly_equal_ones(bits):
    rows = draw(bits, 6, 9)
    rows[:, 1], rows[:, 4] = 0, rows[:, 0] + 1e-3 * rows[:, 4]
    basis, coordinates = run(
        lambda code, Q, C: orthonormalise(code, 6, lambda i: Q[i], lambda i: C[i]), bits, rows, draw(bits, 6, 6)
    )
    assert_close(coordinates @ basis, rows, bits)
    assert_close(basis @ adjoint(basis), np.broadcast_to(np.diag([1, 0, 1, 1, 1, 1]), coordinates.shape), bits)


def test_the_kernel_of_the_code_map(bits):
    def body(code, h, rate):
        gain = code.variable(1.0)
        for n in code.loop(8):
            gain[()] += h[n].power()
        rate[()] = gain[()].log()

    h = draw(bits, 8)
    assert_close(run(body, bits, h, np.zeros(lanes(bits)))[1], np.log1p((abs(h) ** 2).sum(1)), bits)
