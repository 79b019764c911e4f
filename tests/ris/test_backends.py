import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import gaussian

CASES = {
    "searched": {"group_size": 3},
    "clusters and errors": {
        "serving": [[True, False], [True, True]],
        "uncertainty": seclm.Uncertainty(variance=0.1, design_draws=4, draws=4),
        "init_scattering": torch.ones(6, 1, 1),
    },
    "both limits, and other options": {
        "power": 0.9,
        "ap_power": [0.4, 0.6],
        "weights": [1.0, 2.0],
        "min_rate": 0.1,
        "streams": 1,
        "eavesdroppers": gaussian(1, 1, 4, seed=3),
        "eavesdroppers_rx": gaussian(1, 1, 6, snr_db=-10, seed=4),
    },
}


def channels(count):
    return (
        gaussian(count, 2, 2, 4, snr_db=5),
        gaussian(count, 6, 4, snr_db=0, seed=1),
        gaussian(count, 2, 2, 6, snr_db=-5, seed=2),
    )


@pytest.mark.parametrize("name", CASES)
def test_the_back_ends_take_the_same_steps(name):
    fused, plain = (
        seclm.solve_ris(*channels(3), backend=each, max_iterations=12, **CASES[name]) for each in ("fused", "torch")
    )
    assert (fused.backend, plain.backend) == ("fused", "torch")
    torch.testing.assert_close(fused.objective, plain.objective, rtol=1e-6, atol=0)
    torch.testing.assert_close(fused.scattering, plain.scattering, rtol=0, atol=1e-5)


def test_a_batch_runs_fused_and_a_bad_instance_spares_the_others(assert_reciprocal):
    H, H_tx, H_rx = channels(32)
    clean = seclm.solve_ris(H, H_tx, H_rx, group_size=3)
    H_tx[1, 0, 0], H_rx[2] = torch.nan, 0
    solution = seclm.solve_ris(H, H_tx, H_rx, group_size=3)
    assert solution.backend == "fused" and solution.status[1] == seclm.Status.INVALID_INPUT
    assert_reciprocal(solution.scattering)
    torch.testing.assert_close(solution.objective[3:], clean.objective[3:])
    assert solution.objective[2] == pytest.approx(seclm.solve(H[2], backend="torch").objective.item(), rel=1e-3)


@pytest.mark.parametrize("options", [{"history": True}, {"method": "srm"}], ids=str)
def test_auto_takes_torch_for_what_the_kernel_lacks(options):
    hops = channels(32)
    assert seclm.solve_ris(*hops, max_iterations=1, **options).backend == "torch"
    with pytest.raises(seclm.InputError, match=r"(history|'srm') with a surface"):
        seclm.solve_ris(*hops, backend="fused", **options)
