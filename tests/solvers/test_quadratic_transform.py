import math
from dataclasses import replace

import pytest
import torch

from seclm_torch.model.problem import Problem
from seclm_torch.model.utility import Utility
from seclm_torch.solvers import quadratic_transform
from seclm_torch.solvers.surrogate import Expansion
from seclm_torch.support.tensors import stack
from tests import referee
from tests.channel_samples import gaussian

SHAPES = [(4, 4, 2, 8, 2), (3, 3, 1, 2, 1), (3, 3, 3, 5, 2), (5, 3, 2, 4, 2)]  # R, K, M, N, d


@pytest.fixture(params=SHAPES, ids=str)
def point(request):
    receivers, users, antennas, transmit, streams = request.param
    torch.manual_seed(0)
    H = 2 * torch.randn(3, receivers, antennas, transmit, dtype=torch.complex128)
    return H, 0.3 * torch.randn(3, users, transmit, streams, dtype=torch.complex128)


def link_rates(H, V):
    """[B, R, K] in nat, straight from the definition."""
    Z = H[:, :, None] @ V[:, None]
    S = Z @ Z.mH

    def rate(e, k):
        clutter = torch.eye(H.shape[2]) + S[:, e, [j for j in range(V.shape[1]) if j not in (e, k)]].sum(1)
        return (torch.logdet(clutter + S[:, e, k]) - torch.logdet(clutter)).real

    return torch.stack([torch.stack([rate(e, k) for k in range(V.shape[1])], 1) for e in range(H.shape[1])], 1)


def half_gradient(function, V):
    V = V.clone().requires_grad_()
    return torch.autograd.grad(function(V).sum(), V)[0] / 2


def test_rates_are_the_referees():
    torch.manual_seed(1)
    H, V = torch.randn(2, 4, 2, 8, dtype=torch.complex128), torch.randn(2, 4, 8, 2, dtype=torch.complex128)
    at = quadratic_transform.auxiliaries(H, V)
    intended, leakage = referee.rates(H.numpy(), V.numpy())
    torch.testing.assert_close(at.intended().rates / math.log(2), torch.from_numpy(intended))
    torch.testing.assert_close(at.leaks().amax(1) / math.log(2), torch.from_numpy(leakage))


def test_gamma_holds_the_rate(point):
    gamma = quadratic_transform.auxiliaries(*point).gamma
    torch.testing.assert_close(torch.logdet(torch.eye(gamma.shape[-1]) + gamma).real, link_rates(*point))


@pytest.mark.parametrize("transform", [quadratic_transform.lagrangian_dual, quadratic_transform.quadratic_transform])
def test_transform_is_tight_at_its_expansion_point(point, transform):
    H, V = point
    at = quadratic_transform.auxiliaries(H, V)
    torch.testing.assert_close(transform(at, H, V), link_rates(H, V))
    slope = half_gradient(lambda V: transform(at, H, V), V)
    torch.testing.assert_close(slope, half_gradient(lambda V: link_rates(H, V), V))


def test_transforms_are_nested_lower_bounds_elsewhere(point):
    H, V = point
    at, moved = quadratic_transform.auxiliaries(H, V), V + 0.1 * torch.randn_like(V)
    dual = quadratic_transform.lagrangian_dual(at, H, moved)
    assert (quadratic_transform.quadratic_transform(at, H, moved) < dual).all()
    assert (dual < link_rates(H, moved)).all()


@pytest.mark.parametrize("tau", [None, 0.3])
def test_leakage_gradient_matches_autograd(point, tau):
    H, V = point

    def leakage(V):
        leaks = link_rates(H, V).masked_fill(torch.eye(H.shape[1], V.shape[1], dtype=torch.bool), -math.inf)
        return leaks.amax(1) if tau is None else tau * (leaks / tau).logsumexp(1)

    at = quadratic_transform.auxiliaries(H, V)
    shares = quadratic_transform.eavesdropper_shares(at, tau and torch.full((len(H),), tau, dtype=torch.float64))
    gradient = quadratic_transform.to_beamformers(H, quadratic_transform.leakage_gradient(at, shares))
    torch.testing.assert_close(gradient, half_gradient(leakage, V))


def test_printed_gradient_is_the_papers_formula_and_not_the_gradient(point):
    H, V = point
    at = quadratic_transform.auxiliaries(H, V)
    shares = quadratic_transform.eavesdropper_shares(at)
    printed = quadratic_transform.printed_leakage_gradient(at, shares, H)
    links = [(0, e, k) for k, e in enumerate(shares[0].argmax(0))]
    A = torch.stack([H[link[:2]].mH @ at.Y[link] for link in links])
    weighted = A @ (torch.eye(V.shape[3]) + torch.stack([at.gamma[link] for link in links]))
    torch.testing.assert_close(2 * printed[0], 2 * weighted.real - (weighted @ A.mH).sum(0) @ V[0])
    true = half_gradient(lambda V: shares * link_rates(H, V), V)
    assert (printed - true).norm() > 0.3 * true.norm()


def test_intended_model_is_the_quadratic_transform(point):
    H, V = point
    H = H[:, : V.shape[1]]
    weights, step = torch.rand(V.shape[:2], dtype=torch.float64), torch.randn_like(V)
    gradient, curvature = quadratic_transform.intended_model(quadratic_transform.intended_auxiliaries(H, V), weights)
    slope = (
        quadratic_transform.to_beamformers(H, gradient)
        - quadratic_transform.to_transmitter(H, curvature)[:, None] @ step
    )
    at = quadratic_transform.auxiliaries(H, V)

    def surrogate(V):
        return weights * quadratic_transform.quadratic_transform(at, H, V).diagonal(dim1=1, dim2=2)

    torch.testing.assert_close(slope, half_gradient(surrogate, V + step))


@pytest.mark.parametrize("tau", [None, torch.tensor([0.1, 0.3], dtype=torch.float64)])
def test_the_quick_surrogate_is_the_papers(tau):
    H, V = gaussian(2, 4, 2, 5, snr_db=5), gaussian(2, 3, 5, 2, snr_db=-15, seed=1)  # one receiver is an outsider
    weights = torch.tensor([[1.0, 0.5, 0.8]] * 2, dtype=torch.float64)
    quick = Expansion.at(replace(Problem.plain(H), utility=Utility(weights=weights)), stack(V))
    papers = quadratic_transform.auxiliaries(H, V)
    penalties = quadratic_transform.eavesdropper_shares(papers, tau) * weights[:, None]
    gradient, curvature = quadratic_transform.intended_model(papers.intended(), weights)
    slope = quadratic_transform.to_beamformers(H[:, :3], gradient)
    slope = slope - quadratic_transform.to_beamformers(H, quadratic_transform.leakage_gradient(papers, penalties))
    torch.testing.assert_close(quick.gradient(weights, quick.penalties(quick.shares(tau))), stack(slope))
    torch.testing.assert_close(quick.curvature(), quadratic_transform.to_transmitter(H[:, :3], curvature))
