"""The torch back end's own paths for a GPU."""

import torch

import seclm_torch as seclm
from evaluation.emulator.emulated_gpu import emulation
from tests.channel_samples import gaussian


def test_fp_ccp_waits_for_the_device_once_in_five_trials_and_takes_the_cpus_steps():
    H, brief = gaussian(2, 2, 1, 2, snr_db=10), {"method": "fp-ccp", "tolerance": 0}
    with emulation() as gpu:
        waits = []
        for steps in (1, 4):
            before = gpu.operations.synchronisations
            found = seclm.solve(H.to(gpu.device), max_iterations=steps, **brief)
            waits.append(gpu.operations.synchronisations - before)
        objective, trials = found.objective.cpu(), found.counts["bisection"].cpu()
    expected = seclm.solve(H, max_iterations=4, **brief)
    torch.testing.assert_close(objective, expected.objective)
    assert torch.equal(trials, expected.counts["bisection"]) and waits[1] - waits[0] <= 3 + trials.max() // 5


def fp_ccp_on_both(H, steps, **options):
    """The solution on the CPU, once the GPU's has proved the same, and how often the host waited for the GPU."""
    options |= {"method": "fp-ccp", "tolerance": 0, "max_iterations": steps, "history": True}
    expected = seclm.solve(H, **options)
    with emulation() as gpu:
        found = seclm.solve(H.to(gpu.device), **options)
        waits, history, trials = gpu.operations.synchronisations, found.history.cpu(), found.counts["bisection"].cpu()
    torch.testing.assert_close(history, expected.history)
    assert torch.equal(trials, expected.counts["bisection"])
    return expected, waits


def test_fp_ccp_waits_twice_in_five_iterations():
    (_, short), (_, long) = (fp_ccp_on_both(gaussian(2, 2, 1, 2, snr_db=10), steps) for steps in (5, 10))
    assert long - short == 2


def test_fp_ccp_repeats_the_steps_in_which_one_trial_was_too_few():
    found, _ = fp_ccp_on_both(gaussian(4, 3, 1, 2, snr_db=30), 5)
    assert (found.counts["bisection"] > found.iterations).any()
