"""A sweep gives what the same calls by hand give."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests import referee

COUNT = 4  # as many as there are users, so that a list per user could be mistaken for one per instance


def run(tmp_path, **config):
    return seclm.sweep({"instances": COUNT, "max_iterations": 5} | config, tmp_path / "out").instances()


def same(found, rates):
    for name in ("intended", "leakage", "secrecy"):
        np.testing.assert_allclose(found[f"{name}_rate"], getattr(rates, name), atol=2e-3)


def test_deployment_options_reach_the_solver(tmp_path):
    scenario = {"eavesdroppers": 2, "eavesdropper_antennas": 2}
    options = {"ap_power": [0.1, 0.2, 0.3, 0.4], "weights": [1, 2, 3, 4], "streams": 1, "leakage_weight": 0.5}
    noise, listeners = [1, 2, 4, 8], [3, 1]
    found = run(tmp_path, snr_db=10, seed=3, scenario=scenario, noise=noise, eavesdropper_noise=listeners, **options)
    channels = seclm.Scenario(**scenario).sample(COUNT, snr_db=10, seed=3)
    options |= {"noise": [noise], "eavesdropper_noise": [listeners], "eavesdroppers": channels.eavesdroppers}
    same(found, seclm.solve(channels.H, max_iterations=5, **options).rates)


def test_physical_units_use_the_scenarios_noise(tmp_path):
    found = run(tmp_path, power_dbm=20, precision="double", scenario={"noise_dbm": -90})
    H = seclm.Scenario().sample(COUNT, dtype=torch.complex128).H
    same(found, seclm.solve(H, power=0.1, noise=1e-12, max_iterations=5).rates)
    assert found["secrecy_rate"].dtype == np.float64


def test_method_settings_counts_and_ragged_histories(tmp_path):
    settings = {"ccp_iterations": 1, "momentum": False}
    options = {"max_iterations": 30, "tolerance": 0.03, "history": True}
    found = run(tmp_path, snr_db=0, method="fp-ccp", settings=settings, chunk=1, **options)
    solution = seclm.solve(seclm.Scenario().sample(COUNT, snr_db=0).H, method=seclm.FPCCP(**settings), **options)
    assert len(set(found["iterations"])) > 1
    np.testing.assert_allclose(found["history"], solution.history, atol=2e-3)
    np.testing.assert_array_equal(found["ccp_count"], solution.counts["ccp"])


def test_the_design_is_on_the_estimate_and_the_score_on_the_truth(tmp_path):
    found = run(tmp_path, snr_db=15, nmse_db=-10)
    channels = seclm.Scenario(nmse_db=-10).sample(COUNT, snr_db=15)
    V = seclm.solve(channels.estimate, max_iterations=5).beamformers
    np.testing.assert_allclose(found["secrecy_sum"], referee.secrecy_sum(channels.H.numpy(), V.numpy()), atol=5e-3)


def test_a_surface_designed_on_estimates_is_scored_on_the_true_hops(tmp_path):
    scenario = {"surface": True, "surface_elements": 4, "eavesdroppers": 1, "nmse_db": -15}
    found = run(tmp_path, snr_db=5, scenario=scenario, group_size=2)
    true = seclm.Scenario(**scenario).sample(COUNT, snr_db=5)
    known = {name: value for name, value in vars(true.known).items() if name != "known"}
    solution = seclm.solve_ris(**known, group_size=2, max_iterations=5)
    reflected = (torch.stack([torch.block_diag(*blocks) for blocks in solution.scattering]) @ true.H_tx)[:, None]
    listeners = true.eavesdroppers + true.eavesdroppers_rx @ reflected
    same(found, seclm.rates(true.H + true.H_rx @ reflected, solution.beamformers, eavesdroppers=listeners))


def test_settings_reach_the_alternation_and_its_beamformer(tmp_path):
    scenario, settings = {"surface": True, "surface_elements": 4}, {"surface_iterations": 2, "momentum": False}
    found = run(tmp_path, snr_db=5, scenario=scenario, method="srm", settings=settings, max_iterations=2, history=True)
    c = seclm.Scenario(**scenario).sample(COUNT, snr_db=5)
    method = seclm.Alternating(beamformer=seclm.SRM(momentum=False, max_iterations=10), surface_iterations=2)
    solution = seclm.solve_ris(c.H, c.H_tx, c.H_rx, method=method, max_iterations=2, history=True)
    np.testing.assert_allclose(found["sum_rate_history"], solution.sum_rate_history, atol=2e-3)


def test_the_learned_start(tmp_path):
    H = seclm.Scenario().sample(COUNT, snr_db=15).H
    same(run(tmp_path, snr_db=15, init="learned", max_iterations=0), seclm.rates(H, seclm.LearnedStart()(H)))


def test_a_file_is_read_by_its_layout_and_scaled_to_the_snr(tmp_path):
    channels = seclm.Scenario(eavesdroppers=1).sample(COUNT)
    H, listener = channels.H.numpy(), channels.eavesdroppers[0].numpy()
    np.savez(tmp_path / "c.npz", h=H.conj().T, e=listener)
    file = {"path": tmp_path / "c.npz", "var": "h", "layout": "nmkb", "conjugate": True}
    found = run(tmp_path, snr_db=10, file=file | {"eavesdroppers": {"var": "e", "layout": "kmn"}})
    same(found, seclm.solve(H, noise=np.mean(abs(H) ** 2) / 10, eavesdroppers=listener, max_iterations=5).rates)


@pytest.mark.parametrize("level", [{}, {"snr_db": 20}])
def test_a_generated_file_is_used_whole(tmp_path, level):
    path = tmp_path / "c.npz"
    flags = ["--count", str(COUNT), "--snr-db", "5", "--eavesdroppers", "1", "--nmse-db", "-10", "--quiet"]
    assert main(["generate", "--out", str(path), *flags]) == 0
    drawn = run(tmp_path / "drawn", **{"snr_db": 5} | level, scenario={"eavesdroppers": 1, "nmse_db": -10})
    found = run(tmp_path, file={"path": path}, **level)
    np.testing.assert_allclose(found["secrecy_rate"], drawn["secrecy_rate"], atol=5e-3)


def test_a_files_estimates_do_not_depend_on_the_chunks(tmp_path):
    np.save(tmp_path / "c.npy", seclm.Scenario().sample(6, snr_db=15).H)
    config = {"file": {"path": tmp_path / "c.npy", "layout": "bkmn"}, "power": 1, "noise": 1, "method": "mmse"}
    result = seclm.sweep(config | {"grid": {"chunk": [2, 6], "nmse_db": ["none", -3]}}, tmp_path / "out")
    exact, rough, exact_whole, rough_whole = result.summary()["secrecy_sum"]
    assert (exact, rough) == pytest.approx((exact_whole, rough_whole), abs=1e-4) and rough < exact - 1


def test_wrong_units_warn_once(tmp_path):
    with pytest.warns(seclm.UnitsWarning) as caught:
        run(tmp_path, power=1, noise=1, chunk=1, method="mmse")
    assert len(caught) == 1
