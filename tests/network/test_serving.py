"""User-centric clusters."""

import numpy as np
import pytest
import scipy.io
import torch

import seclm_torch as seclm
from evaluation.measure import count_operations
from seclm_torch.cli import main
from tests import referee
from tests.channel_samples import gaussian, power, water_filling

H = gaussian(5, 3, 2, 12, snr_db=10)
SIZES = [3, 1, 4, 4]
MASK = torch.tensor([[1, 0, 1, 1], [0, 1, 1, 0], [0, 0, 0, 0]], dtype=torch.bool)
ANTENNAS = MASK.repeat_interleave(torch.tensor(SIZES), 1)
CLUSTERS = {"serving": MASK, "ap_antennas": SIZES}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"backend": "fused", "ap_power": [0.1, 0.2, 0.3, 0.4]},
        {
            "ap_power": 0.3,
            "power": 0.8,
            "weights": [1, 2, 3],
            "streams": 1,
            "eavesdroppers": gaussian(1, 5, 12, seed=1),
        },
        {"starts": 3},
        {"init": "learned"},
        {"init": gaussian(3, 12, 2, seed=2), "max_iterations": 0},
        *({"method": method, "ap_power": 0.3} for method in ("mmse", "mrt", "zf", "rzf")),
    ],
)
def test_only_serving_aps_send_and_an_unserved_user_gets_zero(options):
    solution = seclm.solve(H, **CLUSTERS, **{"backend": "torch"} | options)
    V = solution.beamformers
    assert not V[:, ~ANTENNAS].any() and V[:, 0].flatten(1).any(1).all() and not solution.rates.intended[:, 2].any()
    intended, leakage = referee.rates(
        H, V, 1, options["eavesdroppers"].expand(5, 1, 5, 12) if "weights" in options else None
    )
    np.testing.assert_allclose(solution.rates.secrecy, (intended - leakage).clip(0), atol=1e-9)
    assert power(V).max() <= options.get("power", 1.2 if "ap_power" in options else 1)


@pytest.mark.parametrize("method", ["quasi-newton", "mmse", "mrt", "zf", "rzf"])
def test_a_full_mask_changes_nothing(method):
    masked, plain = (seclm.solve(H, method=method, serving=mask, backend="torch") for mask in (torch.ones(3, 4), None))
    torch.testing.assert_close(
        masked.objective, plain.objective, rtol=1e-3 if method == "quasi-newton" else 1e-7, atol=0
    )


def test_one_user_gets_the_capacity_of_its_own_antennas():
    found = seclm.solve(H[:, :1], serving=MASK[:1], ap_antennas=SIZES, backend="torch").objective
    np.testing.assert_allclose(found, [water_filling(each[0][:, ANTENNAS[0]]) for each in H], rtol=1e-5)


def test_the_result_is_as_good_as_many_runs_of_autograd_on_masked_beamformers():
    mask = seclm.strongest_aps(H, 2, SIZES)
    allowed = mask.repeat_interleave(torch.tensor(SIZES), 2)[..., None]
    X = gaussian(6, 5, 3, 12, 2, seed=4).requires_grad_()
    optimiser = torch.optim.Adam([X], 0.05)
    for _ in range(300):
        value = seclm.rates(H, X * allowed / power(X * allowed).sqrt()[..., None, None, None]).secrecy_sum
        optimiser.zero_grad()
        (-value.sum()).backward()
        optimiser.step()
    found = seclm.solve(H, serving=mask, ap_antennas=SIZES, backend="torch").objective
    assert (found >= 0.99 * value.amax(0)).all()


def test_the_closed_forms_invert_and_null_within_each_cluster():
    own = H[..., ANTENNAS[0]].flatten(1, 2)
    beams = torch.linalg.solve(own.mH @ own + 6 * torch.eye(11), own[:, :2].mH)
    V = seclm.solve(H, method="rzf", **CLUSTERS).beamformers[:, 0, ANTENNAS[0]]
    torch.testing.assert_close(V, beams / beams.norm(dim=1, keepdim=True) / 2)
    nulled = seclm.solve(H, method="zf", serving=MASK[[0, 1, 0]], ap_antennas=SIZES).rates
    assert nulled.leakage.max() < 1e-12 and nulled.intended.sum(1).min() > 1


def test_no_step_touches_all_the_antennas():
    wide, widest = gaussian(2, 3, 1, 301), []

    class Sizes(type(count_operations(lambda: None))):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            widest.extend(301 for each in args if 301 in getattr(each, "shape", ()))
            return func(*args, **(kwargs or {}))

    counts = []
    for steps in (1, 5, 15):  # the first call fills caches
        with Sizes():
            seclm.solve(
                wide,
                serving=seclm.strongest_aps(wide, 4, 1),
                starts=1,
                tolerance=0,
                max_iterations=steps,
                backend="torch",
            )
        counts.append(len(widest) - sum(counts))
    assert counts[1] == counts[2] > 0


def test_strongest_aps_adds_the_power_of_each_aps_antennas():
    h = torch.tensor([[[1.0, 1, 1, 1.5, 0.1, 0.1]], [[0.0, 0, 1, 2, 3, 0]]])
    assert seclm.strongest_aps(h, 2, [3, 1, 2]).tolist() == [[True, True, False], [False, True, True]]
    assert seclm.strongest_aps(h.numpy() * 1e-30, 1, 3).tolist() == [[True, False], [False, True]]
    assert seclm.strongest_aps(h, 9, 2).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: seclm.solve(H, serving=2), "strongest_aps makes one from a count"),
        (lambda: seclm.solve(H, serving=MASK.T), r"serving has shape \[4, 3\]"),
        (lambda: seclm.solve(H, serving=MASK * 0.5), "only True and False"),
        (lambda: seclm.solve(H, serving=torch.ones(3, 5)), "serving's 5 APs can't share"),
        (lambda: seclm.solve(H, serving=MASK, ap_power=[1, 1, 1]), "ap_power has shape"),
        (lambda: seclm.solve(H, serving=MASK, method="fp-ccp"), "'fp-ccp' doesn't support serving"),
        (lambda: seclm.solve_ris(H, H[:, 0], H[..., :2], serving=MASK, method="srm"), "'srm' doesn't support serving"),
        (lambda: seclm.strongest_aps(H, 0, 3), "at least 1"),
        (lambda: seclm.strongest_aps(H, 1, 5), "covers 10 antennas"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(seclm.InputError, match=message):
        call()


@pytest.mark.parametrize("serving", ["2", "KL", "LK", "BKL", "KLB"])
def test_the_command_and_sweeps_take_a_count_or_a_mask(serving, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    each = seclm.strongest_aps(H, 2, 3).numpy()
    scipy.io.savemat(
        "h.mat", {"H": H.numpy(), "KL": each[0], "LK": each[0].T, "BKL": each, "KLB": each.transpose(1, 2, 0)}
    )
    mask = each[0] if serving in ("KL", "LK") else each
    expected = seclm.solve(H, 0.8, serving=mask, ap_power=[0.3] * 4, method="rzf").rates.secrecy_sum
    flags = (
        f"--var H --layout bkmn --power 0.8 --ap-power 0.3 --ap-antennas 3 --noise 1 --serving {serving} --method rzf"
    )
    assert main(["solve", "h.mat", *flags.split(), "--out", "r.npz"]) == 0
    result = seclm.load_result("r.npz")
    torch.testing.assert_close(result["secrecy_sum"], expected)
    assert str(result["settings"]["serving"]) == serving and result["settings"]["power"] == 0.8
    config = {"file": {"path": "h.mat", "var": "H", "layout": "bkmn"}, "power": 0.8, "ap_power": 0.3, "ap_antennas": 3}
    config |= {"noise": 1, "serving": result["settings"]["serving"], "method": "rzf", "chunk": 2}
    np.testing.assert_allclose(seclm.sweep(config, "sweep").instances()["secrecy_sum"], expected)


def test_a_scenario_knows_its_aps_and_clusters_follow_the_estimates(tmp_path):
    config = {"instances": 4, "snr_db": 10, "nmse_db": -3, "method": "rzf", "grid": {"serving": ["none", 1]}}
    found = seclm.sweep(config, tmp_path).instances(serving=1)["secrecy_sum"]
    channels = seclm.Scenario(nmse_db=-3).sample(4, snr_db=10)
    V = seclm.solve(channels.estimate, method="rzf", serving=seclm.strongest_aps(channels.estimate, 1, 2)).beamformers
    np.testing.assert_allclose(found, referee.secrecy_sum(channels.H, V), atol=1e-4)


@pytest.mark.parametrize(
    ("serving", "message"), [("2", "needs the antennas per AP"), ("H", "must be K x L = 3 x L"), ("0", "")]
)
def test_the_command_names_what_a_mask_lacks(serving, message, tmp_path, capsys):
    np.savez(tmp_path / "h.npz", H=H)
    assert main(["solve", str(tmp_path / "h.npz"), "--layout", "bkmn", "--snr-db", "5", "--serving", serving]) == 2
    assert message in capsys.readouterr().err
