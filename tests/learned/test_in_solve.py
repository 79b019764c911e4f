"""The proposals as the starts of a solve."""

import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import gaussian
from tests.shared_data import case, share


def test_the_kernel_makes_the_proposals_that_torch_does():
    options = {"ap_power": [1, 2, 0.5], "streams": 2, "eavesdroppers": gaussian(1, 2, 6, seed=1), "starts": 2}
    fused, plain = (
        seclm.solve(gaussian(5, 2, 3, 6), init="learned", backend=each, max_iterations=4, history=True, **options)
        for each in ("fused", "torch")
    )
    torch.testing.assert_close(
        fused.history, plain.history, rtol=1e-4, atol=0
    )  # torch's network is in single precision


def test_one_learned_start_solves_alike_users():
    data = case("hard/alike_k4_m2_n8_snr25")
    solution = seclm.solve(data["H"], init="learned", backend="fused", max_iterations=30)
    assert share(data["H"], solution.beamformers, data["best_secrecy"]) >= 0.99


def test_it_knows_of_per_ap_limits():
    H, options = seclm.Scenario().sample(32, snr_db=15).H, {"ap_power": [0.25] * 4, "backend": "torch"}
    learned = seclm.LearnedStart()
    knowing, blind = (seclm.solve(H, init=init, max_iterations=0, **options) for init in (learned, learned.__call__))
    best = seclm.solve(H, **options).objective.mean()
    assert knowing.objective.mean() > 0.98 * best > 0.95 * best > blind.objective.mean()


def test_more_starts_take_more_proposals_and_then_fixed_ones():
    H = gaussian(8, 3, 2, 4, snr_db=25)
    one, four, many = (
        seclm.solve(H, init="learned", starts=starts, backend="torch", max_iterations=10).objective
        for starts in (1, 4, 10)
    )
    assert (four >= one - 1e-6).all() and (many >= four - 1e-6).all() and many.mean() > one.mean()


@pytest.mark.parametrize(
    "options",
    [
        {"fairness": "max-min", "min_rate": 0.1},
        {"artificial_noise": True, "adversary": "colluding"},
        {"uncertainty": seclm.Uncertainty(variance=0.1, draws=8, design_draws=8)},
        {"ap_power": 0.1, "ap_antennas": 1},
        {"ap_power": [0.6] * 2, "power": 1.0, "weights": [1, 2]},
        {"method": "fp-ccp", "eavesdroppers": gaussian(1, 3, 10, snr_db=0, seed=1)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_with_other_options_it_is_no_worse_than_mmse(options):
    H = gaussian(3, 2, 2, 10)
    learned, mmse = (
        seclm.solve(H, init=init, backend="torch", max_iterations=8, **options) for init in ("learned", "mmse")
    )
    assert learned.objective.mean() > 0.98 * mmse.objective.mean() > 0


def test_a_subclass_is_called_as_any_function_is():
    class Silent(seclm.LearnedStart):
        def __call__(self, H):
            return 0 * super().__call__(H)

    assert not seclm.solve(gaussian(2, 2, 2, 4), init=Silent(), max_iterations=0).beamformers.any()


def test_the_kernel_has_a_single_stream_too():
    H = gaussian(3, 1, 1, 2)
    solution = seclm.solve(H, init="learned", backend="fused", max_iterations=0)
    torch.testing.assert_close(solution.objective, (1 + H.abs().square().sum((1, 2, 3))).log2())
