"""Caps on leakage and limits on received power."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from evaluation import convex_constraints
from seclm_torch import ReceivedPower, Status
from tests import referee
from tests.channel_samples import gaussian
from tests.shared_data import case, shared_referee

H, G = gaussian(4, 3, 1, 6, snr_db=10), gaussian(4, 2, 1, 6, seed=1).sgn()
BOTH = [ReceivedPower(G[:, :1], at_least=1.5), ReceivedPower(G[:, 1:], at_most=0.01)]
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def heard(channels, solution):
    V, W = solution.beamformers, solution.artificial_noise
    power = torch.einsum("bpmn,bknd->bpmkd", channels.to(V.dtype), V).abs().square().sum((2, 3, 4))
    return power if W is None else power + (channels.to(V.dtype) @ W[:, None]).abs().square().sum((2, 3))


def meets_both(solution):
    power = heard(G, solution)
    return bool((power[:, 0] >= 1.5).all() & (power[:, 1] <= 0.01).all() & (solution.status != Status.INFEASIBLE).all())


@pytest.mark.parametrize("name", ["sensing", "interference", "both", "leakage_cap"])
def test_the_shared_cases_reach_a_general_solvers_best(name):
    arrays, score = case(f"constrained/{name}"), shared_referee()
    limits = [
        ReceivedPower(arrays[channels], **{level: arrays[level]})
        for channels, level in (("targets", "at_least"), ("protected", "at_most"))
        if level in arrays
    ]
    solution = seclm.solve(arrays["H"], constraints=limits, **score.case_options(arrays))
    assert (score.constrained_value(arrays, solution.beamformers.numpy()) >= 0.99 * arrays["best"]).all()
    assert (solution.status == Status.CONVERGED).all()


@pytest.mark.parametrize(("transmit", "backend"), [(6, "fused"), (4, "torch")])
def test_max_min_under_interference_limits_is_the_cone_programs_optimum(transmit, backend):
    """Four antennas can't avoid five receivers, so there the best design leaves power unused."""
    users, limited = 3 * H[:2, ..., :transmit], G[:2, ..., :transmit]
    limit = [ReceivedPower(limited, at_most=0.01)]
    solution = seclm.solve(users, fairness="max-min", leakage_weight=0, constraints=limit, backend=backend)
    best = [
        convex_constraints.max_min_under_interference_limits(h[:, 0].numpy(), g[:, 0].numpy(), 0.01)
        for h, g in zip(users, limited, strict=True)
    ]
    np.testing.assert_allclose(solution.objective, best, rtol=1e-3)
    assert ((solution.power < 0.9) == (transmit == 4)).all()


@pytest.mark.parametrize("gain", [0.01, 30.0])
def test_the_least_power_with_a_sensing_gain_is_the_relaxations_optimum(gain):
    sensing = [ReceivedPower(G[:2, :1] * 1e-6, at_least=gain * 1e-12)]
    solution = seclm.minimise_power(H[:2] * 1e-6, 2.0, 1e-12, leakage_weight=0, constraints=sensing)
    best = [
        convex_constraints.least_power_with_sensing(h[:, 0].numpy(), 2.0, g[0, 0].numpy(), gain)
        for h, g in zip(H[:2], G, strict=False)
    ]
    np.testing.assert_allclose(solution.objective, best, rtol=5e-3)


def test_both_engines_agree_and_report_the_slacks_and_the_cost_of_each_level():
    fused, eager = (seclm.solve(H, constraints=BOTH, backend=name, tolerance=1e-6) for name in ("fused", "torch"))
    torch.testing.assert_close(fused.objective, eager.objective, rtol=1e-3, atol=0)
    assert meets_both(fused) and fused.rates.pair_leakage.shape == (4, 3, 3)
    np.testing.assert_allclose(fused.rates.secrecy_sum, referee.secrecy_sum(H, fused.beamformers), rtol=1e-9)
    torch.testing.assert_close(fused.received_power, heard(G, fused))
    torch.testing.assert_close(fused.slacks["at_least"][:, 0], heard(G, fused)[:, 0] - 1.5)
    assert fused.slacks["at_least"][:, 1].isinf().all() and fused.slacks["at_most"][:, 0].isinf().all()
    for name, place, eased in (("at_least", 0, (1.46, 0.01)), ("at_most", 1, (1.5, 0.0102))):
        limits = [ReceivedPower(G[:, :1], at_least=eased[0]), ReceivedPower(G[:, 1:], at_most=eased[1])]
        gain = seclm.solve(H, constraints=limits, init=fused, tolerance=1e-7).objective - fused.objective
        for solution in (fused, eager):
            foreseen = solution.multipliers[name][:, place] * (0.04, 0.0002)[place]
            assert (foreseen - gain).norm() <= 0.15 * gain.norm()


def test_a_cap_on_leakage_holds_for_every_listener_and_costs_its_multiplier():
    solve = lambda cap: seclm.solve(H, leakage_weight=0, max_leakage=cap, eavesdroppers=3 * G, tolerance=1e-6)  # noqa: E731
    tight, loose = solve(0.05), solve(0.055)
    assert (referee.rates(H, tight.beamformers, eavesdroppers=3 * G)[1] <= 0.05).all()
    gain = loose.objective - tight.objective
    assert (tight.multipliers["max_leakage"].sum(1) * 0.005 - gain).norm() <= 0.15 * gain.norm()


def test_what_cannot_be_met_is_infeasible_at_the_nearest_design_and_harms_no_other_instance():
    most, targets = G[:, 0].abs().square().sum((1, 2)), G[:, :1].clone()
    targets[3] = torch.nan
    levels = most[:, None] * torch.tensor([[0.5], [0.98], [1.02], [0.5]])
    solution = seclm.solve(H, constraints=[ReceivedPower(targets, at_least=levels)])
    assert solution.status.tolist() == [Status.CONVERGED, Status.CONVERGED, Status.INFEASIBLE, Status.INVALID_INPUT]
    assert solution.received_power[2, 0] > 0.995 * most[2] and solution.slacks["at_least"][2, 0] < 0


@pytest.mark.parametrize(
    "options",
    [
        {"ap_power": [0.4] * 3, "power": 1.0, "min_rate": 0.5},
        {"serving": torch.tensor([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), "fairness": "proportional"},
        {"eavesdroppers": gaussian(4, 1, 2, 6, seed=2), "adversary": "colluding", "artificial_noise": 2},
        {
            "eavesdroppers": gaussian(4, 1, 1, 6, seed=2),
            "uncertainty": seclm.Uncertainty(variance=0.05, eavesdropper_variance=0.1, design_draws=16),
            "max_leakage": 0.4,
        },
    ],
    ids=["limits", "clusters", "threats", "estimates"],
)
def test_limits_on_received_power_go_with_the_other_options_on_both_engines(options):
    fused, eager = (seclm.solve(H, constraints=BOTH, backend=name, starts=1, **options) for name in ("fused", "torch"))
    assert meets_both(fused) and meets_both(eager)
    torch.testing.assert_close(fused.objective, eager.objective, rtol=0.01, atol=0)
    if "uncertainty" not in options:  # the receivers of a constraint don't listen
        scoring = {name: options[name] for name in ("eavesdroppers", "adversary") if name in options}
        rates = seclm.rates(H, fused.beamformers, artificial_noise=fused.artificial_noise, **scoring)
        torch.testing.assert_close(fused.rates.pair_leakage, rates.pair_leakage)


def test_a_closed_form_is_scored_against_the_constraints_and_other_methods_refuse_them():
    plain, limited = seclm.solve(H, method="zf"), seclm.solve(H, method="zf", constraints=BOTH)
    assert torch.equal(plain.beamformers, limited.beamformers) and (limited.status == Status.INFEASIBLE).all()
    for options, name in (({"constraints": BOTH}, "ReceivedPower"), ({"max_leakage": 1.0}, "max_leakage")):
        with pytest.raises(seclm.InputError, match=f"'fp-ccp' doesn't support {name}"):
            seclm.solve(H, method="fp-ccp", **options)


def test_the_gradient_of_the_optimum_in_a_constraints_channels_and_levels():
    def solve(channels, least, cap, **more):
        limits = [ReceivedPower(channels[:, :1], at_least=least), ReceivedPower(channels[:, 1:], at_most=0.01)]
        return seclm.solve(H, constraints=limits, max_leakage=cap, leakage_weight=0, tolerance=1e-7, **more)

    values = [G, torch.full((4, 1), 1.5, dtype=torch.float64), torch.full((4, 3), 0.01, dtype=torch.float64)]
    leaves = [each.clone().requires_grad_() for each in values]
    solution = solve(*leaves, differentiable=True)
    for place, gradient in enumerate(torch.autograd.grad(solution.objective.sum(), leaves)):
        change = 0.01 * gaussian(*G.shape, seed=7) if place == 0 else 0.1 * values[place]
        up, down = (
            solve(*values[:place], values[place] + each, *values[place + 1 :], init=solution).objective
            for each in (change, -change)
        )
        foreseen = (gradient.conj() * change).real.flatten(1).sum(1)
        assert (foreseen - (up - down) / 2).norm() <= 0.1 * foreseen.norm()


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda: [ReceivedPower(G)], "needs at_least or at_most"),
        (lambda: BOTH[0], "constraints must be a list"),
        (lambda: [ReceivedPower(G[..., :5], at_most=1)], "has N = 5 transmit antennas"),
        (lambda: [ReceivedPower(G, at_most=0)], "at_most must be positive"),
        (lambda: [ReceivedPower(G, at_least=[1, 2, 3])], "at_least has shape"),
        (lambda: [ReceivedPower(G, at_most=1, channels_rx=G)], "needs a surface"),
        (lambda: [2.0], r"constraints\[0\] must be a ReceivedPower or a function"),
    ],
)
def test_a_wrong_constraint_is_named(constraints, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.solve(H, constraints=constraints())


def test_a_tight_cap_in_a_network_is_met_by_backing_off_rather_than_by_silence():
    scenario = seclm.Scenario.cell_free_book(aps=16, users=12, pilots=None, area_side=400)
    channels = scenario.sample(1).H
    network = {"ap_power": 0.2, "ap_antennas": 4, "serving": seclm.strongest_aps(channels, 2, 4), "backend": "torch"}
    solution = seclm.solve(
        channels, noise=scenario.noise, leakage_weight=0, max_leakage=1e-3, max_iterations=40, **network
    )
    assert solution.objective > 2 and solution.rates.leakage.max() <= 1e-3
