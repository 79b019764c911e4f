import pytest
import torch

import seclm_torch as seclm

OUTSIDE = {"eavesdroppers": torch.ones(2, 1, 6)}


def limit(elements):
    return seclm.ReceivedPower(torch.ones(1, 1, 6), at_most=1, channels_rx=torch.ones(1, 1, elements))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"group_size": 3}, "group_size is 3, which doesn't divide the surface's 8 elements"),
        ({"group_size": 0}, "group_size must be an integer of at least 1"),
        ({"group_size": 2.0}, "group_size must be an integer"),
        ({"H_tx": torch.ones(6, 8)}, r"H_tx must have shape .* N = 6, but has \[6, 8\]"),
        ({"H_tx": None}, "needs both of its hops"),
        ({"H_rx": torch.ones(3, 2, 7)}, r"H_rx must have shape .* \[3, 2, 8\] .* but has \[3, 2, 7\]"),
        ({"H_rx": torch.ones(4, 2, 8)}, "H_rx must have shape"),
        ({"H_tx": torch.ones(2, 8, 6)}, "batch axes of H, H_tx and H_rx"),
        ({"H_tx": torch.ones(1, 1).expand(70_000, 6)}, "70,000 surface elements is past the limit"),
        ({"init_scattering": torch.eye(8)[None]}, r"init_scattering must have shape .* \[8, 1, 1\]"),
        (OUTSIDE, "eavesdroppers needs eavesdroppers_rx"),
        ({"eavesdroppers_rx": torch.ones(2, 1, 8)}, "eavesdroppers_rx needs eavesdroppers"),
        ({**OUTSIDE, "eavesdroppers_rx": torch.ones(1, 1, 8)}, r"eavesdroppers_rx must have shape .* \[2, 1, 8\]"),
        ({"method": "jiont"}, "did you mean 'joint'"),
        ({"method": "mmse"}, "choose from joint, fp-ccp"),
        ({"method": "fp-ccp", "ap_power": [0.5, 0.5]}, "'fp-ccp' doesn't support ap_power"),
        ({"method": "quasi-newton", "max_leakage": 1}, "doesn't support max_leakage; 'joint' does"),
        ({"method": "quasi-newton", "objective": lambda design: design.power}, "doesn't support objective"),
        ({"method": "quasi-newton", "constraints": [limit(8)]}, "doesn't support ReceivedPower"),
        ({"constraints": [limit(7)]}, "channels_rx of ReceivedPower has R = 7"),
        ({"uncertainty": seclm.Uncertainty(tx_variance=torch.ones(6, 8))}, "tx_variance has shape"),
        ({"uncertainty": seclm.Uncertainty(rx_covariance=torch.ones(3, 2, 3, 3))}, "rx_covariance .* S r = R = 8"),
        ({"uncertainty": seclm.Uncertainty(tx_covariance=torch.ones(4, 1, 8, 8))}, "tx_covariance has L = 4"),
        ({"uncertainty": seclm.Uncertainty(eavesdropper_rx_variance=1)}, "eavesdropper_rx_variance needs eaves"),
        ({"method": "srm", "leakage_weight": 1}, "'srm' doesn't support leakage_weight"),
        ({"backend": "fused", "method": "srm"}, "'srm' with a surface"),
        ({"backend": "tourch"}, "did you mean 'torch'"),
    ],
)
def test_bad_arguments_are_named(hops, changes, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.solve_ris(**{**dict(zip(("H", "H_tx", "H_rx"), hops, strict=True)), **changes})


@pytest.mark.parametrize(
    "settings", [{"beamformer": "sdp"}, {"surface_iterations": 0}, {"symmetry_penalty": -1}, {"max_iterations": 1.5}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(seclm.InputError, match=next(iter(settings))):
        seclm.Alternating(**settings)


def test_solve_refuses_the_alternating_method(hops):
    with pytest.raises(seclm.InputError, match="solve_ris"):
        seclm.solve(hops[0], method=seclm.Alternating(beamformer="quasi-newton"))


def test_a_result_that_cannot_fit_is_refused_at_once():
    one = torch.ones((), dtype=torch.complex64)
    hops = one.expand(4096, 1, 1, 1), one.expand(65_536, 1), one.expand(1, 1, 65_536)
    with pytest.raises(seclm.InputError, match=r"65,536 elements in groups of 65,536 needs [\d,.]+ GB"):
        seclm.solve_ris(*hops, group_size=65_536)
