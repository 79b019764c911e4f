import math

import pytest
import torch

import seclm_torch as seclm
from seclm_torch.model import objective
from seclm_torch.ris import conjugate_gradient, manifolds
from seclm_torch.ris.coupling import Linearisation
from seclm_torch.ris.inputs import check_surface_inputs
from seclm_torch.solvers import quadratic_transform
from seclm_torch.support.tensors import stack

pytestmark = pytest.mark.parametrize("size", [1, 4, 8])
WEIGHTS = [1.0, 0.5, 0.25]


@pytest.fixture
def listeners(draw):
    return draw(3, 2, 1, 6), 0.4 * draw(3, 2, 1, 8)


@pytest.fixture
def cascade(hops, listeners, size):
    options = {"eavesdroppers": listeners[0], "eavesdroppers_rx": listeners[1]}
    return check_surface_inputs(*hops, {"group_size": size, "weights": WEIGHTS}, **options)[0].cascade()


@pytest.fixture
def V(draw):
    return 0.2 * draw(3, 3, 6, 2)


@pytest.fixture
def Q(draw, size):
    return torch.linalg.qr(draw(3, 8 // size, size, size)).Q


@pytest.fixture
def secrecy_sum(hops, listeners, V, dense_channel):
    """In bit/s/Hz, as a differentiable function of the blocks."""

    def function(theta):
        outside = dense_channel(listeners[0], hops[1], listeners[1], theta)
        return seclm.rates(dense_channel(*hops, theta), V, weights=WEIGHTS, eavesdroppers=outside).secrecy_sum.sum()

    return function


def test_the_papers_gradient_matches_autograd_of_the_penalised_secrecy_sum(cascade, V, Q, secrecy_sum, monkeypatch):
    monkeypatch.setattr(conjugate_gradient, "TEMPERATURE", 1e-9)
    theta = Q.requires_grad_()  # unitary but not symmetric, so that the penalty acts
    value = secrecy_sum(theta) - 0.7 * torch.view_as_real(theta - theta.mT).square().sum()
    function = conjugate_gradient.Penalised(cascade, V, torch.full((3,), 0.7, dtype=torch.float64))
    torch.testing.assert_close(function.value(theta.detach()).sum(), value.detach())
    torch.testing.assert_close(function.gradient(theta.detach()), torch.autograd.grad(value, theta)[0])


def test_the_papers_gradient_matches_autograd_of_the_surrogate(cascade, V, Q, monkeypatch):
    monkeypatch.setattr(conjugate_gradient, "TEMPERATURE", 1e-9)
    at = quadratic_transform.auxiliaries(cascade.at_blocks(Q).H, V)
    gradient = conjugate_gradient.Penalised(cascade, V, torch.zeros(3)).gradient(Q)
    links = quadratic_transform.quadratic_transform(at, cascade.at_blocks(Q.requires_grad_()).H, V)
    signs = torch.eye(5, 3) - quadratic_transform.eavesdropper_shares(at)
    surrogate = (signs * links * torch.tensor(WEIGHTS)).sum() / math.log(2)
    torch.testing.assert_close(gradient, torch.autograd.grad(surrogate, Q)[0])


def test_the_joint_gradient_matches_autograd_along_the_geodesics(cascade, V, Q, secrecy_sum, size):
    X = torch.zeros(Q.shape, dtype=torch.float64, requires_grad=True)
    value = secrecy_sum(Q @ torch.linalg.matrix_exp(0.5j * (X + X.mT)) @ Q.mT) * math.log(2)
    rx, tx = cascade.turned(Q)
    at = objective.evaluate(cascade.joined(rx, tx), V, torch.full((3,), 1e-9))
    half = Linearisation(rx, tx @ stack(V), size).pull_back(at.received_gradient).imag
    torch.testing.assert_close(2 * half, torch.autograd.grad(value, X)[0])


def test_the_linearisation_predicts_the_received_signals(cascade, V, Q, draw, size):
    S = draw(*Q.shape).real
    S = 1e-7 * (S + S.mT)
    before, after = (cascade.at_factor(each).H.flatten(1, 2) @ stack(V) for each in (Q, manifolds.turn(Q, S)))
    rx, tx = cascade.turned(Q)
    torch.testing.assert_close(Linearisation(rx, tx @ stack(V), size)(S), after - before, atol=1e-11, rtol=0)


def test_conjugate_gradient_ascent_rises_and_stays_unitary(cascade, V, Q):
    function = conjugate_gradient.Penalised(cascade, V, torch.ones(3, dtype=torch.float64))
    start = manifolds.from_factor(Q)
    results = [conjugate_gradient.ascend(function, start, steps)[0] for steps in (0, 1, 5)]
    assert (torch.stack([function.value(theta) for theta in results]).diff(dim=0) > 0).all()
    assert (results[-1] @ results[-1].mH - torch.eye(Q.shape[-1])).abs().max() < 1e-12
