import pytest
import torch

from seclm_torch.ris import manifolds
from seclm_torch.support import blocks
from seclm_torch.support.tensors import inner

pytestmark = pytest.mark.parametrize("size", [1, 2, 5])
close = torch.testing.assert_close


@pytest.fixture
def unitary(draw, size):
    return torch.linalg.qr(draw(2, 3, size, size)).Q


def test_block_products_match_the_whole_matrix(draw, size):
    theta, X, Y = draw(1, 3, size, size), draw(1, 3 * size, 4), draw(1, 3 * size, 4)
    close(blocks.multiply(theta, X)[0], torch.block_diag(*theta[0]) @ X[0])
    mask = torch.block_diag(*torch.ones(3, size, size))
    close(torch.block_diag(*blocks.outer(X, Y, size)[0]), mask * (X[0] @ Y[0].T))


def test_the_tangent_projection_is_orthogonal_and_idempotent(draw, unitary):
    X = draw(*unitary.shape)
    tangent = manifolds.unitary_tangent(unitary, X)
    close(unitary.mH @ tangent, -tangent.mH @ unitary)
    close(manifolds.unitary_tangent(unitary, tangent), tangent)
    other = manifolds.unitary_tangent(unitary, draw(*unitary.shape))
    assert inner(X - tangent, other).abs().max() < 1e-12


def test_the_qr_retraction_is_unitary_and_follows_the_tangent(draw, unitary):
    tangent = manifolds.unitary_tangent(unitary, draw(*unitary.shape))
    far = manifolds.qr_retraction(unitary + 3 * tangent)
    close(far @ far.mH, blocks.identity(far).expand_as(far))
    close(manifolds.qr_retraction(unitary), unitary)
    close((manifolds.qr_retraction(unitary + 1e-7 * tangent) - unitary) / 1e-7, tangent, atol=1e-5, rtol=0)


def test_a_turn_follows_the_geodesic(draw, unitary):
    S = 1e-3 * blocks.symmetric_part(draw(*unitary.shape).real)
    geodesic = unitary @ torch.linalg.matrix_exp(1j * S) @ unitary.mT
    close(manifolds.from_factor(manifolds.turn(unitary, S)), geodesic, atol=1e-8, rtol=0)


def test_hundreds_of_long_turns_stay_symmetric_and_unitary(draw, unitary, assert_reciprocal):
    for _ in range(500):
        unitary = manifolds.turn(unitary, blocks.symmetric_part(draw(*unitary.shape).real))
    assert_reciprocal(unitary @ unitary.mT)


def test_the_nearest_surface_is_the_polar_factor_of_the_symmetric_part(draw, size):
    X = draw(2, 3, size, size)
    U, _, Vh = torch.linalg.svd(X + X.mT)
    close(manifolds.from_factor(manifolds.nearest_factor(X)), U @ Vh)


def test_a_feasible_surface_is_its_own_nearest(unitary):
    eye = blocks.identity(unitary)
    for theta in (unitary @ unitary.mT, eye, -eye, eye.flip(0)):
        close(manifolds.from_factor(manifolds.nearest_factor(theta)), theta)


def test_a_singular_matrix_still_has_a_nearest_surface(draw, size, assert_reciprocal):
    column = draw(size, 1)
    for X, reach in ((column @ column.T, column.norm() ** 2), (0 * column @ column.T, 0)):
        theta = manifolds.from_factor(manifolds.nearest_factor(X))
        assert_reciprocal(theta)
        assert abs((theta.conj() * X).sum().real - reach) < 1e-12
