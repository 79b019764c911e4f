import math

import pytest
import torch

import seclm_torch as seclm

DOUBLE = {"dtype": torch.complex128}
ONE_LINK = {"users": 1, "user_antennas": 1, "aps": 1, "ap_antennas": 1, "area_side": 0}  # the user is at the centre
WAVELENGTH = 299_792_458 / 2e9


def test_one_line_of_sight_surface_has_the_far_field_gain_of_the_literature():
    """R^2 (A cos / 4 pi d^2) (A cos / 4 pi d^2), in Bjornson and Sanguinetti's Power Scaling Laws."""
    scenario = seclm.Scenario(
        **ONE_LINK,
        ap_positions=[(70, 10)],
        physical_surface=True,
        surface_position=(20, -30),
        surface_azimuth_deg=90,
        surface_elements=50,
        surface_rician_k_db=math.inf,
        direct_db=-math.inf,
    )
    solution = seclm.solve_ris(scenario.sample(2, **DOUBLE), power=10.0, noise=scenario.noise, backend="torch")
    to_ap, to_user = math.dist((20, -30, 5), (70, 10, 10)), math.dist((20, -30, 5), (0, 0, 1.5))
    hops = [(WAVELENGTH / 2) ** 2 * (ahead / d) / (4 * math.pi * d**2) for ahead, d in ((40, to_ap), (30, to_user))]
    gain = 50**2 * math.prod(hops)
    assert solution.channel.abs().square().flatten().tolist() == pytest.approx([gain] * 2, rel=1e-3)
    assert solution.objective.tolist() == pytest.approx([math.log2(1 + 10 * gain / scenario.noise)] * 2, rel=1e-3)


def test_a_physical_surface_fades_with_both_distances_and_serves_only_its_front():
    def power(**settings):
        channels = seclm.Scenario(**ONE_LINK, physical_surface=True, surface_rician_k_db=math.inf, **settings).sample(1)
        return (channels.H_tx.abs().square().mean() * channels.H_rx.abs().square().mean()).item()

    near, far = (power(surface_position=(x, 0), surface_path_loss_exponent=2.5) for x in (700, 7000))
    assert near / far == pytest.approx(1e5, rel=1e-3)
    assert power(surface_position=(700, 0), surface_azimuth_deg=0) == 0
    assert power(surface_position=(700, 0), element_gain_db=10) / power(surface_position=(700, 0)) == pytest.approx(
        (10 / math.pi) ** 2, rel=1e-4
    )


def test_further_surfaces_leave_the_first_as_it_was_and_fade_on_their_own():
    settings = {"eavesdroppers": 1, "nmse_db": -10}
    one = seclm.Scenario(surface=True, surface_position=(9, 9), surface_elements=3, **settings).sample(1024, snr_db=0)
    three = seclm.Scenario(surface_positions=[(9, 9)] * 3, surface_elements=[3, 3, 2], **settings)
    channels = three.sample(1024, snr_db=0)
    assert channels.H_tx.shape == (1024, 8, 8) and torch.equal(channels.H, one.H)
    assert torch.equal(channels.known.H_tx[:, :3], one.known.H_tx)
    assert torch.equal(channels.eavesdroppers_rx[..., :3], one.eavesdroppers_rx)
    assert torch.equal(three.sample(2, snr_db=0, first=7).H_rx, channels.H_rx[7:9])
    for hop in (channels.H_tx.mT, channels.H_rx.sgn()):
        assert (hop[..., 0] * hop[..., 3].conj()).mean().abs() < 0.05


def test_a_star_element_has_a_port_on_each_side():
    settings = {"ap_positions": [(50, 0)], "eavesdropper_positions": [(30, 5)], "surface_position": (10, 0)}
    scenario = seclm.Scenario(**ONE_LINK, **settings, surface_transmits=True, surface_elements=3, direct_db=-math.inf)
    channels = scenario.sample(2, snr_db=0)
    assert channels.H_rx[..., 0::2].all() and not channels.H_rx[..., 1::2].any()  # it faces the centre
    assert channels.H_tx[:, 1::2].all() and not channels.H_tx[:, 0::2].any()
    assert channels.eavesdroppers_rx[..., 1::2].all() and not channels.eavesdroppers_rx[..., 0::2].any()


def test_a_blocked_link_loses_its_decibels():
    free, blocked = (seclm.Scenario(**each).sample(512) for each in ({}, {"blockage_probability": 0.3}))
    loss = 10 * (free.gains / blocked.gains).log10()
    assert set(loss.round().unique().tolist()) == {0, 30}
    assert loss.mean().item() == pytest.approx(9, abs=0.5)


@pytest.mark.parametrize(
    "settings",
    [
        {"pilots": 2, "physical_surface": True, "surface_rician_k_db": 0, "pilot_power_dbm": 35},
        {"nmse_db": -6, "surface_transmits": True, "hide_eavesdroppers": "channels", "rician_k_db": 0},
    ],
)
def test_the_hops_errors_have_the_covariances_that_they_carry(settings):
    layout = {"users": 2, "area_side": 0, "aps": 2, "eavesdropper_positions": [(5, 40)], "surface_elements": 3}
    channels = seclm.Scenario(**layout, surface_positions=[(30, 20), (-9, 50)], **settings).sample(4000, **DOUBLE)
    carried, known = channels[0].hop_errors, channels.known
    errors = {
        "tx": (channels.H_tx - known.H_tx).mT.unflatten(1, (2, 2)),
        "rx": channels.H_rx - known.H_rx,
        "eavesdropper_rx": channels.eavesdroppers_rx - known.eavesdroppers_rx,
    }
    if "pilots" in settings:
        assert errors.pop("tx").abs().max() < 1e-18
        assert 0.01 < errors["rx"].abs().square().mean() / channels.H_rx.abs().square().mean() < 0.4
    assert carried.keys() == {f"{name}_covariance" for name in errors}
    for name, error in errors.items():
        rows = error.unflatten(3, (2, -1))
        measured = torch.einsum("bkmsi,bkmsj->ksij", rows.conj(), rows) / (4000 * rows.shape[2])
        assert (measured - carried[f"{name}_covariance"]).norm() < 0.06 * measured.norm()
    unexplained = (errors["rx"] * known.H_rx.conj()).mean(0).abs().max()  # an MMSE error is orthogonal to the estimate
    assert unexplained < 0.05 * channels.H_rx.abs().square().mean(0).max()


@pytest.mark.parametrize(
    "settings",
    [
        {"surface_positions": []},
        {"surface_positions": [(0, 0)], "surface_position": (1, 1)},
        {"surface_elements": [4, 4], "surface": True},
        {"surface_elements": [4, 0], "surface_positions": [(0, 0), (1, 1)]},
        {"surface_azimuth_deg": 90},
        {"element_gain_db": 3, "surface": True},
        {"reflected_db": 0, "physical_surface": True},
        {"hide_eavesdroppers": "positions", "eavesdroppers": 1, "physical_surface": True},
        {"blockage_db": 10},
    ],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(seclm.InputError, match=next(iter(settings))):
        seclm.Scenario(**settings)
