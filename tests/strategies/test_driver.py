import multiprocessing
import sys

import pytest
import torch

import seclm_torch as seclm
from seclm_torch.engines import cost
from tests.channel_samples import BACKENDS, gaussian

H = gaussian(4, 2, 1, 4, snr_db=12)


def test_the_debug_log_names_what_ran_and_times_it(caplog):
    caplog.set_level("DEBUG", "seclm_torch")
    seclm.solve(H, fairness="max-min", serving=torch.eye(2, 4) == 0, ap_antennas=1, backend="torch")
    for step in ("strategy unservable: 4 instances", "clusters", "quasi-newton on torch", "report", "took"):
        assert step in caplog.text


def test_progress_counts_an_instance_only_after_its_second_solves(monkeypatch, caplog):
    monkeypatch.setattr(cost.Workload, "piece", lambda *_: 2)
    caplog.set_level("DEBUG", "seclm_torch")
    reports = []
    seclm.solve(H, min_rate=30.0, progress=lambda count: reports.append((count, len(caplog.records))))
    assert [count for count, _ in reports] == [2, 2] and reports[-1][1] == len(caplog.records)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("name", "at", "step", "options"),
    [
        ("power", 2.0, 0.1, {}),
        ("ap_power", torch.tensor([0.2, 0.7]), torch.tensor([0.01, 0]), {}),
        ("power", 0.8, 0.02, {"ap_power": [0.3, 0.7]}),
        ("power", 2.0, 0.1, {"fairness": "max-min"}),
    ],
)
def test_multipliers_are_the_objectives_slopes(backend, name, at, step, options):
    here, above, below = (
        seclm.solve(H, backend=backend, tolerance=1e-7, **{name: at + sign * step}, **options) for sign in (0, 1, -1)
    )
    foreseen = (here.multipliers[name] * step).view(4, -1).sum(1)
    torch.testing.assert_close(foreseen, (above.objective - below.objective) / 2, rtol=0.03, atol=1e-4)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_multipliers_and_standard_errors_are_stored(tmp_path, suffix):
    errors = seclm.Uncertainty(variance=0.1, design_draws=8, draws=20, outage_rate=1.0)
    found = seclm.solve(H, 0.8, ap_power=[0.3, 0.7], uncertainty=errors, backend="torch", starts=1, max_iterations=10)
    seclm.save_result(tmp_path / f"result{suffix}", found)
    stored = seclm.load_result(tmp_path / f"result{suffix}")
    torch.testing.assert_close(
        {name: stored[f"multiplier_{name}"] for name in ("power", "ap_power")}, found.multipliers
    )
    assert torch.equal(stored["outage_standard_error"], found.rates.outage_standard_error)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_worker_that_is_forked_after_a_threaded_solve_finishes():
    many, before = H.repeat(8192, 1, 1, 1).numpy(), torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        seclm.solve(many, method="mmse", backend="torch")
        options = {"method": "mmse", "backend": "torch"}
        worker = multiprocessing.get_context("fork").Process(
            target=seclm.solve, args=(many,), kwargs=options, daemon=True
        )
        worker.start()
        worker.join(60)
    finally:
        torch.set_num_threads(before)
    assert worker.exitcode == 0
