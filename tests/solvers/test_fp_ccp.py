import argparse

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from evaluation import cdm, stabilisers
from tests.channel_samples import gaussian
from tests.shared_data import case, share, shared_referee


def drops(count=8, snr_db=10, **scenario):
    return seclm.Scenario(**scenario).sample(count, snr_db=snr_db, dtype=torch.complex128)


@pytest.mark.parametrize("transmit", [4, 8, 32])
@pytest.mark.parametrize(("snr_db", "target"), [(0, 0.99), (15, 0.99), (30, 0.96)])
def test_fp_ccp_nears_the_best_known_and_beats_srm(transmit, snr_db, target):
    data = case(f"k4_m2_n{transmit}_snr{snr_db}")
    H, best = data["H"], data["best_secrecy"]
    secure, fast = (seclm.solve(H, method=method).beamformers for method in ("fp-ccp", "srm"))
    assert share(H, secure, best) >= max(target, share(H, fast, best))
    assert shared_referee().rates(H, fast.numpy())[0].sum(1).mean() >= 0.99 * data["best_sum_rate"].mean()


@pytest.mark.parametrize("name", ["k4_m2_n4_snr15", "k4_m2_n8_snr0", "k4_m2_n32_snr30"])
def test_cdm_follows_the_inverse(name):
    H = case(name)["H"][-16:]
    inverse, sweeps = (seclm.solve(H, method=method, max_iterations=25) for method in ("fp-ccp", "fp-ccp-cdm"))
    torch.testing.assert_close(sweeps.objective, inverse.objective, rtol=0.01, atol=0)


def test_cdm_without_the_reduction_factorises_nothing(monkeypatch):
    H = drops(2, 0, ap_antennas=3).H
    start = seclm.solve(H, method="mmse").beamformers
    expected = seclm.solve(H, method=seclm.FPCCP(max_iterations=3)).objective
    for name in ("eigh", "svd", "qr", "inv", "inv_ex", "cholesky", "cholesky_ex", "solve", "solve_ex"):
        original = getattr(torch.linalg, name)

        def small_only(matrix, *rest, original=original, **keywords):
            assert 12 not in matrix.shape
            return original(matrix, *rest, **keywords)

        monkeypatch.setattr(torch.linalg, name, small_only)
    solution = seclm.solve(H, method=seclm.FPCCPCDM(max_iterations=3, reduce=False), init=start)
    torch.testing.assert_close(solution.objective, expected, rtol=0.01, atol=0)


def test_the_reduction_changes_nothing():
    H = drops(ap_antennas=4).H
    reduced, full = (seclm.solve(H, method=seclm.FPCCP(max_iterations=8, reduce=on)) for on in (True, False))
    torch.testing.assert_close(reduced.beamformers, full.beamformers, rtol=0, atol=1e-5)


@pytest.mark.parametrize("kind", [seclm.FPCCP, seclm.FPCCPCDM])
def test_inexact_inner_loops_save_work_and_lose_nothing(kind):
    H = drops(8, 0).H
    loose, tight = (seclm.solve(H, method=kind(inexact=on)) for on in (True, False))
    assert (loose.objective > 0.999 * tight.objective).all()
    assert all(4 * loose.counts[name].sum() < tight.counts[name].sum() for name in kind.counters[2:])
    asked = seclm.solve(H, method=kind(max_iterations=3, ccp_iterations=2))  # the default's value, but passed
    assert (asked.counts["ccp"] == 6).all() and (asked.counts["bisection"] > 24).all()


def test_iterates_that_swing_at_first_are_not_taken_for_stalled():
    H = gaussian(8, 3, 2, 4, snr_db=30)
    stopping, endless = (seclm.solve(H, method="fp-ccp", max_iterations=150, tolerance=each) for each in (None, 0))
    assert (stopping.objective > 0.999 * endless.objective).all()


def test_power_that_would_only_leak_stays_unspent():
    H, G = torch.tensor([[[[1.0 + 0j]]]]).cdouble() * 3, torch.tensor([[[[4.0 + 0j]]]]).cdouble()
    solution = seclm.solve(H, eavesdroppers=G, method=seclm.FPCCP(keep_best=False))
    assert solution.beamformers.abs().max() < 0.05 and solution.objective.item() > -1e-2


def test_counts_nest_and_follow_the_stopping_rules():
    H = drops(4).H
    solution = seclm.solve(H, method=seclm.FPCCPCDM(max_iterations=3, ccp_iterations=4, ccp_tolerance=0, max_sweeps=2))
    counts = solution.counts
    assert (counts["fp"] == 3).all() and (counts["ccp"] == 12).all()
    assert (counts["bisection"] >= 12).all() and (counts["cdm"] <= 2 * counts["bisection"]).all()
    assert (solution.status == seclm.Status.MAX_ITERATIONS).all()
    loose = seclm.solve(H, method=seclm.FPCCP(tolerance=2, ccp_tolerance=2, momentum=False))
    assert (loose.counts["ccp"] == 1).all() and (loose.status == seclm.Status.CONVERGED).all()


@pytest.mark.parametrize(
    "switch", [{"proximal": False}, {"momentum": False}, {"soft_maximum": False}, {"printed_gradient": True}], ids=str
)
def test_each_stabiliser_helps(switch):
    H = drops(16, 15).H
    default, changed = (seclm.solve(H, method=seclm.FPCCP(max_iterations=40, **each)) for each in ({}, switch))
    assert changed.objective.mean() < default.objective.mean()


def test_without_keep_best_the_last_iterate_is_returned():
    H = drops().H
    last, best = (
        seclm.solve(H, method=seclm.FPCCP(max_iterations=10, proximal=False, keep_best=keep), history=True)
        for keep in (False, True)
    )
    assert (last.history.diff() < 0).any()
    torch.testing.assert_close(last.objective, last.history[:, -1])
    torch.testing.assert_close(best.objective, last.history.amax(1).clamp(min=0))


@pytest.mark.parametrize("method", ["fp-ccp", "fp-ccp-cdm"])
def test_outside_eavesdroppers_and_fewer_streams_are_honoured(method):
    channels = drops(4, 0, users=3, eavesdroppers=2, eavesdropper_antennas=3)
    options = {"eavesdroppers": channels.eavesdroppers, "streams": 1}
    solution = seclm.solve(channels.H, method=method, **options)
    assert solution.beamformers.shape[-1] == 1
    assert (
        solution.objective.mean()
        > 0.98 * seclm.solve(channels.H, backend="torch", init="mmse", **options).objective.mean()
    )


def test_srm_without_momentum_never_loses_ground_and_is_slower():
    H = drops(snr_db=15).H
    plain, default = (seclm.solve(H, method=seclm.SRM(momentum=on), history=True) for on in (False, True))
    assert (plain.history[:, :6].diff() > 0).all()
    assert (default.status == seclm.Status.CONVERGED).all() and default.iterations.sum() < plain.iterations.sum()


def test_srm_honours_weights_and_streams():
    H, options = drops(snr_db=0).H, {"weights": np.array([1, 4, 0, 2]), "streams": 1}
    reference = seclm.solve(H, backend="torch", leakage_weight=0, **options).objective.mean()
    assert seclm.solve(H, method="srm", **options).objective.mean() > 0.99 * reference


def test_the_studies_print_their_tables(capsys, monkeypatch):
    monkeypatch.setattr(stabilisers, "SETTINGS", ((4, 0),))
    cdm.run(argparse.Namespace(instances=2, iterations=1, largest=8))
    assert "| 30 dB | off |" in capsys.readouterr().out
    stabilisers.run(argparse.Namespace(instances=1, iterations=1))
    assert capsys.readouterr().out.count("%") == len(stabilisers.variants(1)) * len(stabilisers.SETTINGS)
