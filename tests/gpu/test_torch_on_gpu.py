"""The torch back end's own paths for a GPU."""

import torch

import seclm_torch as seclm
from evaluation.emulator.emulated_gpu import emulation
from seclm_torch.support.tensors import map_tensors, take, take_at_once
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


def test_routes_and_the_merge_of_a_second_solve_give_the_cpus_results():
    H = gaussian(4, 2, 2, 2, snr_db=25) * torch.tensor([1, 1e-3, 1, 1])[:, None, None, None]
    options = {"backend": "torch", "max_iterations": 2, "noise": [1.0, 2.0], "power": 3.0}
    expected = seclm.solve(H, **options)
    with emulation() as gpu:
        found = map_tensors(torch.Tensor.cpu, seclm.solve(H.to(gpu.device), **options))
    one_stream = ~expected.beamformers[..., 1].any((1, 2))
    assert one_stream.any() and not one_stream.all()
    for name in ("beamformers", "combiners", "objective", "iterations", "status", "multipliers"):
        torch.testing.assert_close(getattr(found, name), getattr(expected, name), rtol=1e-5, atol=1e-5)


def test_rows_of_any_type_are_taken_in_two_launches():
    record = (gaussian(5, 3, 1), torch.arange(5), gaussian(5, 3).real > 0, torch.linspace(0, 1, 5))
    with emulation() as gpu:
        moved, rows = map_tensors(lambda each: each.contiguous().to(gpu.device), (record, torch.tensor([3, 0])))
        before, found = gpu.launches, take_at_once(moved, rows)
        assert gpu.launches - before == 2
        found = map_tensors(torch.Tensor.cpu, found)
    torch.testing.assert_close(found, take(record, torch.tensor([3, 0])), rtol=0, atol=0)


def test_own_functions_limits_and_an_informed_precoder_stay_on_the_device():
    H, G = gaussian(2, 2, 1, 4, snr_db=10), gaussian(2, 1, 1, 4, seed=1)

    def efficiency(design):
        return (design.intended - design.leakage).sum(1) / (design.power + design.data["circuit"])

    def solutions(H):
        limits = [seclm.ReceivedPower(G, at_most=0.5), lambda design: 0.6 - design.ap_power]
        own = {"objective": efficiency, "constraints": limits, "data": {"circuit": [0.5, 1]}, "ap_antennas": 2}
        informed = seclm.solve(H, method=lambda H, gains: H.mH / gains.sqrt()[..., None])
        return seclm.solve(H, **own, max_iterations=5, starts=1), informed

    expected = solutions(H)
    with emulation() as gpu:
        found = solutions(H.to(gpu.device))
        assert found[0].slacks["own_constraints"].device == gpu.device
        found = map_tensors(torch.Tensor.cpu, found)
    for mine, theirs in zip(found, expected, strict=True):
        torch.testing.assert_close(mine.objective, theirs.objective)
