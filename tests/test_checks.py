import warnings

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import gaussian

H = gaussian(5, 4, 2, 8)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"H": H[0, 0]}, r"H must have shape \[\.\.\., K, M, N\]"),
        ({"H": H[:, :0]}, "each at least 1"),
        ({"H": "channels.mat"}, "H must be an array of numbers"),
        ({"H": [[1, 2], [3]]}, "H must be an array of numbers"),
        ({"power": 0}, "power must be positive"),
        ({"power": float("nan")}, "power must be positive"),
        ({"power": [1, 2]}, r"power has shape \[2\]"),
        ({"noise": -96.0}, "noise must be positive.*-96"),
        ({"noise": 1j}, "noise must be real"),
        ({"H": H[:4], "noise": [1, 2, 3, 4]}, r"per instance or per receiver.*\[4, 1\] or \[1, 4\]"),
        ({"method": "quasinewton"}, "did you mean 'quasi-newton'"),
        ({"backend": "gpu"}, "unknown backend"),
        ({"backend": "fused", "method": "fp-ccp"}, "fused back end doesn't have method 'fp-ccp'"),
        ({"method": "fp-ccp", "ap_power": [1, 1]}, "'fp-ccp' doesn't support ap_power"),
        ({"method": "srm", "leakage_weight": 0.5}, "'srm' doesn't support leakage_weight"),
        ({"method": "mmse", "init": "learned"}, "takes no other init"),
        ({"init": "random"}, "unknown init"),
        ({"init": H}, "init must have shape"),
        ({"init": lambda H: H}, "init must return shape"),
        ({"max_iterations": -1}, "max_iterations must be an integer"),
        ({"max_iterations": 2.5}, "max_iterations must be an integer"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"starts": 0}, "starts must be"),
        ({"leakage_weight": -1}, "leakage_weight must be"),
        ({"streams": 3}, "at most 2"),
        ({"weights": [1, 1, -1, 1]}, "weights must be non-negative"),
        ({"weights": [0, 0, 0, 0]}, "at least one user"),
        ({"ap_power": 0.25}, "one limit per AP"),
        ({"ap_power": [1, 1, 1]}, "give ap_antennas"),
        ({"ap_power": [1, 1], "ap_antennas": [3, 4]}, "covers 7 antennas"),
        ({"ap_power": [1, 1, 1], "ap_antennas": [4, 4]}, "gives 2 APs"),
        ({"ap_antennas": [4, 4]}, "needs ap_power"),
        ({"eavesdroppers": H[..., :7]}, "N = 7"),
        ({"eavesdroppers": H[:3]}, "eavesdroppers has shape"),
        ({"eavesdropper_noise": 1}, "needs eavesdroppers"),
        ({"eavesdroppers": H, "noise": [1, 2, 3, 4]}, "give eavesdropper_noise"),
        ({"H": torch.ones(()).expand(2000, 1, 4)}, "2,000 users is past the limit of 1,024"),
        ({"H": H[:1].expand(2 * 10**9, 4, 2, 8)}, r"2,000,000,000 instances.*GB"),
        ({"H": H[0, :1, :1, :1].expand(1024, 64, 4096)}, r"one instance.*\[1024, 64, 4096\].*GB"),
    ],
)
@pytest.mark.filterwarnings("ignore:H of shape")
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.solve(**{"H": H, **options})


@pytest.mark.parametrize("scale, noise", [(1e-6, 1.0), (1.0, 1e-13)])
def test_wrong_units_get_a_warning_and_a_finite_answer(scale, noise):
    with pytest.warns(seclm.UnitsWarning, match="mean SNR") as caught:
        solution = seclm.solve(H * scale, noise=noise)
    assert caught[0].filename == __file__
    assert solution.rates.secrecy.isfinite().all()


def test_right_units_get_no_warning():
    with warnings.catch_warnings(action="error"):
        assert seclm.solve(H * 1e-6, power=0.2, noise=2.5e-13).objective.min() > 0


@pytest.mark.parametrize(
    "convert",
    [
        lambda H: H.numpy(),
        lambda H: np.asfortranarray(H.numpy()),
        lambda H: H.numpy().astype(">c16"),
        lambda H: H.numpy()[::-1].copy()[::-1],
        lambda H: np.broadcast_to(H.numpy(), H.shape),
        lambda H: H.tolist(),
        lambda H: H.conj().resolve_conj().conj(),
        lambda H: H.clone().requires_grad_(),
    ],
)
@pytest.mark.parametrize("backend", ["torch", "fused"])
def test_any_storage_of_the_same_numbers_gives_the_same_answer(convert, backend):
    options = {"backend": backend, "max_iterations": 5}
    torch.testing.assert_close(seclm.solve(convert(H), **options).beamformers, seclm.solve(H, **options).beamformers)


def test_a_pair_of_real_arrays_is_not_silently_two_channels():
    with pytest.warns(UserWarning, match="pair of real arrays"):
        seclm.solve((torch.ones(2, 1, 3), torch.ones(2, 1, 3)), method="mmse")
