"""What a user types at a prompt."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests import referee
from tests.channel_samples import gaussian

H = gaussian(2, 3, 4, 2, 8, snr_db=5)


@pytest.fixture(scope="module")
def solution():
    return seclm.solve(H, max_iterations=3, history=True, artificial_noise=2, backend="torch")


def test_records_print_in_a_line_or_two(solution):
    assert "beamformers=[2, 3, 4, 8, 2]" in repr(solution) and "secrecy=[2, 3, 4]" in repr(solution.rates)
    assert len(repr(solution)) < 300 and "\n" not in repr(solution)


@pytest.mark.parametrize(
    "key", [1, (1, 2), (..., -1), slice(1, None), torch.tensor([True, False]), (slice(None), [2, 0])]
)
def test_indexing_picks_instances(solution, key):
    picked = solution[key]
    torch.testing.assert_close(picked.objective, solution.objective[key])
    scored = seclm.rates(
        H.flatten(0, 1)[torch.arange(6).view(2, 3)[key]], picked.beamformers, artificial_noise=picked.artificial_noise
    )
    torch.testing.assert_close(picked.rates.secrecy, scored.secrecy)
    np.testing.assert_array_equal(solution.numpy()[key].history, picked.history)


def test_records_move_and_convert(solution):
    single = solution.to(torch.float32).cpu()
    assert (single.beamformers.dtype, single.rates.secrecy.dtype, single.status.dtype) == (
        torch.complex64,
        torch.float32,
        torch.int64,
    )
    assert solution.to("meta").rates.leakage.is_meta and isinstance(solution.numpy().power, np.ndarray)
    assert len(solution) == len(list(solution)) == 2 and solution[0, 0]
    with pytest.raises(IndexError):
        solution[0, 0, 0]


def test_whole_channels_are_designed_on_as_known_and_scored_as_they_are():
    channels = seclm.Scenario(eavesdroppers=1, nmse_db=-10).sample(3, snr_db=10)
    options = {"max_iterations": 5, "backend": "torch"}
    found = seclm.solve(channels, **options)
    expected = seclm.solve(channels.known.H, eavesdroppers=channels.known.eavesdroppers, **options)
    assert torch.equal(found.beamformers, expected.beamformers)
    true = referee.secrecy_sum(channels.H, found.beamformers, 1, channels.eavesdroppers)
    np.testing.assert_allclose(found.rates.secrecy_sum, true, rtol=1e-5)
    with pytest.raises(seclm.InputError, match="have a surface: use solve_ris"):
        seclm.solve(seclm.Scenario(surface=True).sample(1))


def test_a_solution_is_a_start(solution):
    again = seclm.solve(H, init=solution, max_iterations=0, artificial_noise=2)
    torch.testing.assert_close(again.objective, solution.objective)


def matched_filter(channels):
    V = channels.mH.resolve_conj().numpy().copy()
    V[0] = np.nan
    return 10 * V


def test_a_precoder_is_a_method_whose_failures_are_flagged():
    found = seclm.solve(H[0] * 1e-3, 2.0, 1e-6, method=matched_filter)
    assert found.method == "matched_filter" and found.status.tolist() == [seclm.Status.SOLVER_FAILED, 0, 0]
    expected = H[0].mH * 2**0.5 / H[0].flatten(1).norm(dim=1)[:, None, None, None]
    torch.testing.assert_close(found.beamformers[1:], expected[1:])
    assert not found.beamformers[0].any()
    with pytest.raises(seclm.InputError, match=r"method '<lambda>' must return shape \[3, 4, 8, 2\]"):
        seclm.solve(H[0], method=lambda channels: channels)


def test_a_start_that_fails_falls_back_with_a_warning():
    with pytest.warns(UserWarning, match="init gave NaN"):
        found = seclm.solve(H[0], init=matched_filter, max_iterations=0)
    torch.testing.assert_close(found.beamformers[0], seclm.solve(H[0, 0], method="mmse").beamformers)


def test_a_batch_without_the_antenna_axis_is_pointed_out():
    with pytest.warns(UserWarning, match=r"H\[:, :, None, :\]") as caught:
        seclm.solve(gaussian(20, 4, 8), method="mmse")
    assert caught[0].filename == __file__


def test_rates_warns_of_wrong_units():
    with pytest.warns(seclm.UnitsWarning, match="-11. dB"):
        seclm.rates(H * 1e-6, seclm.solve(H, method="mmse").beamformers)


def test_the_summary_and_the_table(solution):
    table = solution.table()
    assert {column.shape for column in table.values()} == {(6,)} and set(table["status"]) == {"MAX_ITERATIONS"}
    np.testing.assert_array_equal(table["secrecy_rate_3"], solution.rates.secrecy[..., 3].flatten())
    assert f"{solution.rates.secrecy.sum(-1).mean():.4f}" in solution.summary()
    assert "mean over 1 instance," in solution[0, 0].numpy().summary()


def test_the_command_continues_from_stored_noise_beams(tmp_path):
    files = [str(tmp_path / name) for name in ("channels.npz", "first.npz", "again.npz")]
    assert main(["generate", "--count", "2", "--eavesdroppers", "6", "--out", files[0]]) == 0
    command = ["solve", files[0], "--artificial-noise", "2", "--backend", "torch", "--starts", "1", "--max-iterations"]
    assert (
        main([*command, "10", "--out", files[1]]) == main([*command, "0", "--init", files[1], "--out", files[2]]) == 0
    )
    first, again = (seclm.load_result(name)["artificial_noise"] for name in files[1:])
    assert first.abs().max() > 0.01
    torch.testing.assert_close(again, first)
