"""The joint method with clusters, errors, constraints, many APs and two-sided elements."""

import math

import pytest
import torch

import seclm_torch as seclm
from evaluation.surface_networks import robust_beams
from tests import referee
from tests.channel_samples import gaussian

TORCH = {"backend": "torch"}
H, H_TX, H_RX = (
    gaussian(2, 2, 1, 4, snr_db=0),
    gaussian(2, 6, 4, snr_db=0, seed=1),
    gaussian(2, 2, 1, 6, snr_db=0, seed=2),
)
SERVING = [[True, False], [True, True]]


def test_a_clustered_design_is_stationary_in_the_phases_and_the_beams():
    found = seclm.solve_ris(H, H_TX, H_RX, serving=SERVING, starts=1, tolerance=1e-9, **TORCH)
    assert not found.beamformers[:, 0, 2:].any()
    phases, V = found.scattering.angle().requires_grad_(), found.beamformers.clone().requires_grad_()
    beams = V / torch.linalg.vector_norm(V, dim=(1, 2, 3), keepdim=True)
    seclm.rates(seclm.equivalent_channel(H, H_TX, H_RX, torch.exp(1j * phases)), beams).secrecy_sum.sum().backward()
    assert max(phases.grad.abs().max(), V.grad[:, 1].abs().max(), V.grad[:, 0, :2].abs().max()) < 0.01


def test_the_reported_rates_are_the_means_over_the_hops_errors():
    errors = seclm.Uncertainty(variance=0.1, tx_variance=0.05, rx_variance=[0.2, 0, 0, 0.1, 0, 0], draws=4000)
    found = seclm.solve_ris(H, H_TX, H_RX, group_size=2, uncertainty=errors, starts=1, max_iterations=5, **TORCH)
    variances = (errors.variance, errors.tx_variance, torch.tensor(errors.rx_variance))
    drawn = [
        mean + variance**0.5 * gaussian(4000, *mean.shape, snr_db=0, seed=seed)
        for seed, (mean, variance) in enumerate(zip((H, H_TX, H_RX), variances, strict=True), 5)
    ]
    expected = seclm.rates(seclm.equivalent_channel(*drawn, found.scattering), found.beamformers)
    torch.testing.assert_close(found.rates.intended, expected.intended.mean(0), atol=0.08, rtol=0)
    torch.testing.assert_close(found.rates.leakage, expected.leakage.mean(0), atol=0.05, rtol=0)


def test_a_robust_surface_turns_from_an_element_that_may_leak():
    """One antenna and one group: an eavesdropper hears only the second element, over a channel that is unknown."""
    tx, rx = torch.tensor([[10.0], [0]]), torch.ones(1, 1, 1, 2)
    errors = seclm.Uncertainty(eavesdropper_rx_variance=[0, 1.0])
    nobody = {"eavesdroppers": torch.zeros(1, 1, 1), "eavesdroppers_rx": torch.zeros(1, 1, 2)}
    found = seclm.solve_ris(torch.zeros(1, 1, 1), tx, rx, group_size=2, uncertainty=errors, **nobody, **TORCH)
    assert found.scattering[0, 0, 1, 0].abs() < 0.05  # a blind design has 0.71, and leaks most of the rate
    assert found.objective >= math.log2(101) - 0.01


def test_the_joint_design_beats_a_blind_surface_with_robust_beams():
    scenario = seclm.Scenario(
        users=2, user_antennas=1, aps=2, surface=True, surface_elements=8, nmse_db=-8, reflected_db=5
    )
    channels, options = scenario.sample(3, snr_db=15), {"serving": SERVING, **TORCH}
    blind, joint = (seclm.solve_ris(channels, uncertainty=each, starts=1, **options) for each in (False, True))
    true = seclm.equivalent_channel(channels.H, channels.H_tx, channels.H_rx, joint.scattering)
    assert referee.secrecy_sum(true, joint.beamformers, 1) == pytest.approx(joint.rates.secrecy_sum.numpy(), abs=1e-4)
    # One true channel for each instance would be too few, so these are means over 1,000.
    assert joint.objective.mean() > 1.02 * robust_beams(channels, blind.scattering, **options).objective.mean()


def test_errors_that_are_not_finite_spoil_only_their_instance():
    errors = seclm.Uncertainty(rx_variance=torch.tensor([0.1, math.nan]).view(2, 1, 1, 1), draws=8, design_draws=8)
    found = seclm.solve_ris(H, H_TX, H_RX, uncertainty=errors, starts=1, max_iterations=1, **TORCH)
    assert found.objective[0] > 0 and found.status[1] == seclm.Status.INVALID_INPUT
    assert (found.scattering[1] == 1).all()


def test_the_surface_helps_to_keep_a_limit_on_received_power():
    direct, hop = gaussian(1, 1, 4, seed=3), gaussian(1, 1, 6, seed=4)
    limit = seclm.ReceivedPower(direct, at_most=0.01, channels_rx=hop)
    found = seclm.solve_ris(H, H_TX, H_RX, constraints=[limit], starts=1, **TORCH)
    heard = seclm.equivalent_channel(direct, H_TX, hop, found.scattering) @ found.beamformers
    torch.testing.assert_close(heard.abs().square().sum((1, 2, 3)), found.received_power[:, 0])
    assert (found.received_power <= 0.01).all()
    free = seclm.solve_ris(H, H_TX, H_RX, starts=1, **TORCH)
    held = seclm.ReceivedPower(seclm.equivalent_channel(direct, H_TX, hop, free.scattering), at_most=0.01)
    assert (found.objective > seclm.solve(free.channel, constraints=[held], **TORCH).objective).all()


def test_an_objective_of_ones_own_moves_the_surface():
    found = seclm.solve_ris(H[..., :1], H_TX[..., :1], H_RX, objective=lambda design: design.intended[:, 0], **TORCH)
    aligned = H[:, 0, 0, 0].abs() + (H_RX[:, 0, 0] * H_TX[..., 0]).abs().sum(1)
    torch.testing.assert_close(found.objective, torch.log2(1 + aligned**2), atol=0.01, rtol=0)


def test_a_large_networks_surface_leaves_the_joint_method_nothing_to_gain():
    surfaces = {"surface_positions": [(100, 0), (-100, 0)], "surface_elements": 8, "reflected_db": 0}
    scenario = seclm.Scenario.cell_free_book(aps=36, users=33, area_side=400, pilots=None, **surfaces)
    channels, options = scenario.sample(2), {"ap_power": 0.2, "ap_antennas": 4, "noise": scenario.noise, **TORCH}
    channels.H[1, 0] = math.nan
    found = seclm.solve_ris(channels, group_size=2, **options)
    assert found.status.tolist() == [seclm.Status.CONVERGED, seclm.Status.INVALID_INPUT]
    further = seclm.solve_ris(channels[:1], group_size=2, init=found[:1], max_iterations=20, **options)
    assert 1.005 * seclm.solve(channels.H[:1], **options).objective < found.objective[0] > 0.9995 * further.objective


def test_a_star_surface_sends_its_power_to_the_users_side():
    """The user and the AP are on opposite sides, and an eavesdropper is on the AP's."""
    layout = {"users": 1, "user_antennas": 1, "aps": 1, "ap_antennas": 1, "area_side": 0, "ap_positions": [(50, 0)]}
    surface = {"surface_position": (10, 0), "surface_transmits": True, "surface_elements": 3, "direct_db": -math.inf}
    channels = seclm.Scenario(**layout, **surface, eavesdropper_positions=[(30, 5)]).sample(2, snr_db=20)
    found = seclm.solve_ris(channels, group_size=2, **TORCH)
    aligned = (channels.H_rx[:, 0, 0, 0::2] * channels.H_tx[:, 1::2, 0]).abs().sum(1)
    torch.testing.assert_close(found.objective, torch.log2(1 + aligned**2), atol=0.01, rtol=0)
    assert not seclm.solve_ris(channels, **TORCH).channel.any()  # without groups, it only reflects
