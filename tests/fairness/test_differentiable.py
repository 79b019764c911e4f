"""The gradient of the optimum, against finite differences of the optimum solved again."""

import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import gaussian

STEP = 1e-2
H, G = gaussian(3, 2, 1, 4, snr_db=12), gaussian(3, 3, 1, 4, snr_db=5, seed=1)


def ones(*shape):
    return torch.ones(shape, dtype=torch.float64)


CASES = {
    "tied listeners": ({"power": ones(3), "noise": ones(3, 1), "weights": ones(3, 2)}, {}),
    "max-min under both limits": (
        {"power": ones(3), "ap_power": 0.35 * ones(3, 4), "weights": ones(3, 2)},
        {"fairness": "max-min"},
    ),
    "noise beams": (
        {"ap_power": ones(3, 2)},
        {"artificial_noise": True, "adversary": "cancelling", "fairness": "proportional"},
    ),
    "minimum rates": (
        {"min_rate": ones(3, 2) * torch.tensor([0.9, 0.9]), "weights": ones(3, 2) * torch.tensor([1, 0.1])},
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_gradients_are_those_of_the_optimum_solved_again(name):
    arrays, options = {"H": H, "eavesdroppers": G} | CASES[name][0], CASES[name][1] | {"backend": "torch"}
    leaves = {key: value.clone().requires_grad_() for key, value in arrays.items()}
    solution = seclm.solve(**leaves, **options, differentiable=True, tolerance=1e-6, starts=1)
    worst, second = solution.rates.pair_leakage.topk(2).values.unbind(-1)
    assert (worst - second < 1e-3).any() and (solution.status != seclm.Status.INFEASIBLE).all()
    gradients = torch.autograd.grad(solution.objective.sum(), list(leaves.values()))
    moved, changes = {key: value.expand(len(arrays), 2, *value.shape).clone() for key, value in arrays.items()}, []
    for place, (key, value) in enumerate(arrays.items()):
        direction = gaussian(*value.shape, seed=7)
        changes.append(value.abs() * (direction if value.is_complex() else direction.real.abs()))
        moved[key][place] = torch.stack([value + STEP * changes[-1], value - STEP * changes[-1]])
    again = seclm.solve(**moved, **options, init=solution, tolerance=1e-7, max_iterations=200).objective
    for key, gradient, change, (up, down) in zip(arrays, gradients, changes, again, strict=True):
        terms = (gradient.conj() * change).reshape(3, -1)
        allowed = 0.02 * terms.norm() + 1e-4 / (2 * STEP)  # and the solves' own error
        assert (terms.real.sum(1) - (up - down) / (2 * STEP)).norm() <= allowed, key


def test_the_fused_back_end_gives_the_same_gradient_and_a_bad_instance_none():
    channels = gaussian(3, 4, 2, 8, snr_db=8)
    channels[1] = torch.nan
    power, gradients = ones().requires_grad_(), []
    for backend in ("torch", "fused"):
        objective = seclm.solve(channels.requires_grad_(), power, backend=backend, differentiable=True).objective
        gradients.append(torch.autograd.grad(objective.nansum(), (channels, power)))
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-4)
    assert not gradients[0][0][1].any() and gradients[0][1] > 0
    assert not seclm.solve(channels, backend="torch").objective.requires_grad


def test_the_gradient_in_a_surfaces_hop():
    tx, rx = gaussian(3, 4, seed=2), gaussian(2, 1, 3, seed=3)
    gain = ones().requires_grad_()
    solution = seclm.solve_ris(H[0], tx * gain, rx, differentiable=True, starts=1, tolerance=1e-7)
    up, down = (
        seclm.solve_ris(H[0], tx * (1 + sign * STEP), rx, init=solution, tolerance=1e-8).objective for sign in (1, -1)
    )
    assert torch.autograd.grad(solution.objective, gain)[0].item() == pytest.approx(
        (up - down).item() / (2 * STEP), rel=0.02
    )


def test_a_closed_form_has_no_optimum_to_differentiate():
    with pytest.raises(seclm.InputError, match="method 'zf' takes no steps"):
        seclm.solve(H, method="zf", differentiable=True)
