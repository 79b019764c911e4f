"""Limits on received power, a user's objective, constraints and data, and a precoder that asks for statistics."""

import functools
import importlib
import pickle

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.sweeps.chunk import run_task
from seclm_torch.sweeps.fingerprint import fingerprint
from seclm_torch.sweeps.runner import planned_sweep
from tests.channel_samples import gaussian
from tests.ergodic.test_workspace import SCENARIO
from tests.sweeps.test_ergodic import CONFIG as ERGODIC
from tests.sweeps.test_ergodic import SMALL

TINY = {"users": 2, "user_antennas": 1, "ap_antennas": 1}
CONFIG = {"instances": 3, "chunk": 2, "snr_db": 10, "backend": "torch", "starts": 1, "scenario": TINY}
STEERING = gaussian(1, 1, 4).numpy()
MOST = (abs(STEERING) ** 2).sum()  # that a power of 1 can bring to the target


def efficiency(design):
    return (design.intended - design.leakage).sum(1) / (design.power + design.data["circuit"])


def within_budget(design):
    return design.data["budget"] - design.power


def test_a_grid_of_levels_draws_the_trade_off_on_a_scenario(tmp_path):
    np.save(tmp_path / "g.npy", STEERING)
    config = CONFIG | {"grid": {"at_least": ["none", 0.9 * MOST]}}
    result = seclm.sweep(config | {"file.targets": {"path": tmp_path / "g.npy", "layout": "kmn"}}, tmp_path / "a")
    free, limited = (result.instances(at_least=level) for level in (None, 0.9 * MOST))
    np.testing.assert_allclose(limited["received_power"], 0.9 * MOST, rtol=0.01)
    assert (limited["slack_at_least"] >= 0).all() and (limited["multiplier_at_least"] > 0).all()
    assert (limited["secrecy_sum"] < free["secrecy_sum"]).all() and "received_power" not in free
    in_memory = seclm.sweep(CONFIG | {"at_least": 0.9 * MOST, "targets": STEERING}, tmp_path / "b")
    np.testing.assert_array_equal(in_memory.instances()["secrecy_sum"], limited["secrecy_sum"])


def test_a_file_brings_each_instance_its_receivers_and_levels(tmp_path):
    H, G, caps = gaussian(3, 2, 1, 4).numpy(), gaussian(3, 1, 1, 4, seed=1).numpy(), np.array([[1], [2], [3]]) / 100
    np.savez(tmp_path / "c.npz", H=H, G=G, caps=caps)
    file = {"path": tmp_path / "c.npz", "var": "H", "layout": "bkmn", "protected": {"var": "G", "layout": "bkmn"}}
    config = CONFIG | {"scenario": {}, "at_most": 0.5, "file": file | {"at_most": "caps"}}
    with planned_sweep(config, "cpu") as (work,):
        task = pickle.loads(pickle.dumps(work.task(0, 2)))
    np.testing.assert_allclose(run_task(task).columns["received_power"], [[0.015]], rtol=0.01)


def test_functions_get_their_instances_data_and_a_number_in_it_can_be_an_axis(tmp_path):
    budgets = np.array([0.01, 0.02, 0.03])
    own = {"constraints": [within_budget], "data": {"budget": budgets}, "max_iterations": 60}
    result = seclm.sweep(CONFIG | own | {"grid": {"objective": [efficiency], "data.circuit": [1, 2]}}, tmp_path)
    stored = result.instances(own_objective=efficiency, **{"data.circuit": 2})
    np.testing.assert_allclose(stored["transmit_power"], budgets, rtol=0.02)
    np.testing.assert_allclose(stored["objective"], stored["secrecy_sum"] / (budgets + 2), rtol=0.01)
    np.testing.assert_allclose(stored["slack_own_constraints"][:, 0], budgets - stored["transmit_power"], atol=1e-6)
    assert result.to_latex(metrics="objective").splitlines()[2] == r"Circuit & $1$ & $2$ \\"


def test_data_may_name_the_drawn_channels(tmp_path):
    def first_gain(design):
        return (design.data["H"][:, 0] @ design.beamformers[:, 0]).abs().square().sum((1, 2))

    result = seclm.sweep(CONFIG | {"objective": first_gain, "data": {"H": "H"}}, tmp_path)
    H = seclm.Scenario(**TINY).sample(3, snr_db=10).H
    np.testing.assert_allclose(result.instances()["objective"], H[:, 0].abs().square().sum((1, 2)), rtol=0.01)


def capped(design, cap):
    return cap - design.power


@pytest.mark.parametrize(
    "make",
    [
        lambda x: {"objective": lambda design: x * design.intended.sum(1)},
        lambda x: {"constraints": [lambda design: capped(design, x)]},
        lambda x: {"constraints": [seclm.ReceivedPower(x * STEERING, at_most=1)]},
        lambda x: {"constraints": [within_budget], "data": {"budget": torch.tensor([1, 1, x])}},
        lambda x: {"protected": x * STEERING, "at_most": 1},
    ],
)
def test_a_changed_function_or_array_does_not_resume_on_the_old_results(make, tmp_path):
    config = CONFIG | {"max_iterations": 0, "chunk": 3}
    for _ in range(2):
        assert seclm.sweep(config | make(0.5), tmp_path).complete
    with pytest.raises(seclm.InputError, match="have changed"):
        seclm.sweep(config | make(0.25), tmp_path)


def test_a_fingerprint_follows_a_function_into_the_user_s_modules(tmp_path, monkeypatch):
    (tmp_path / "my_settings.py").write_text("CAP = 1\nOTHER = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_settings")
    function = eval("lambda design: settings.CAP - design.power", {"settings": module})
    before, module.OTHER = fingerprint(function), 2
    assert fingerprint(function) == before
    module.CAP = 2
    assert fingerprint(function) != before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at_least": 1}, "needs the channels of its receivers"),
        ({"targets": STEERING}, "give at_least"),
        ({"targets": STEERING, "at_least": [1, 2]}, "a list of 1"),
        ({"objective": lambda design: design.intended}, r"objective must return shape \[B\]"),
        ({"objective": "efficiency"}, "only a config in Python"),
        ({"constraints": within_budget}, "takes a list"),
        ({"constraints": [within_budget], "data": {"budget": [1, 2]}}, "each of the 3 instances"),
        ({"objective": efficiency, "data": {"circuit": "h"}}, "unknown array for data.circuit"),
        ({"grid": {"constraints": [[lambda d: 1 - d.power], [lambda d: 2 - d.power]]}}, "give each a variant"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(seclm.InputError, match=message):
        seclm.sweep(CONFIG | changes, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def partial_mmse(H, covariance, serving):
    """The book's formula, one user at a time. Pilots have 0.1 W, and the three APs 0.6 W."""
    V, H = torch.zeros_like(H.mT), H.to(torch.complex128)
    for k, cluster in enumerate(serving[0]):
        own, near = cluster.repeat_interleave(2), (serving[0] & cluster).any(1)
        rows, errors = H[:, near, 0], torch.block_diag(*covariance[0, near].sum(0))
        system = ((rows.mH @ rows + errors) / 6 + torch.eye(6))[:, own][:, :, own]
        V[:, k, own] = torch.linalg.solve(system, H[:, k].mH[:, own]).to(V.dtype)
    return V


def test_the_book_s_formula_as_a_function_is_the_same_curve_as_ours(tmp_path):
    config = ERGODIC | {"design_fadings": 20, "grid": {"method": [partial_mmse, "p-mmse"]}}
    result = seclm.sweep(config, tmp_path)
    own, ours = (result.instances(method=method)["secrecy_rate"] for method in (partial_mmse, "p-mmse"))
    np.testing.assert_allclose(own, ours, atol=2e-3)


def test_a_function_keeps_its_own_powers_or_has_them_tuned():
    drop, limits = SCENARIO.drops(1)[0], torch.tensor([0.1, 0.2, 0.4])
    channels = drop.sample(20)
    V = seclm.precode(channels, lambda H: torch.ones_like(H.mT), ap_power=limits, power_control="own")
    torch.testing.assert_close(V.abs().square().mean(0).view(4, 3, 2).sum((0, 2)), limits)
    beams = (seclm.precode(channels, torch.adjoint, ap_power=0.2, power_control=x) for x in ("fractional", "sum"))
    book, tuned = (seclm.ergodic_rates(channels, V).secrecy_sum for V in beams)
    assert tuned > book


@pytest.mark.parametrize("ergodic", [{}, {"fadings": 2}, {"fadings": 2, "power": 0.5, "uncertainty": True}])
def test_a_precoder_gets_the_same_statistics_in_every_kind_of_sweep(ergodic, tmp_path):
    seen = []

    def spy(H, gains, serving, eavesdroppers, ap_antennas):
        seen.append((gains[:1], serving[:1], eavesdroppers.shape[1:], ap_antennas))
        return H.mH

    scenario = SMALL | {"eavesdroppers": 1}
    config = {"instances": 1, "ap_power": 0.2, "serving": 2, "uncertainty": False, "scenario": scenario}
    seclm.sweep(config | ergodic | {"grid": {"method": [functools.partial(spy)]}}, tmp_path)
    gains, serving, listeners, ap_antennas = seen[-1]
    expected = seclm.Scenario.cell_free_book(**{key: scenario[key] for key in scenario if key != "preset"})
    assert (serving.sum(2) == 2).all() and listeners == (1, 1, 6) and ap_antennas == (2, 2, 2)
    ratio = gains[0] / expected.drops(1)[0].gains * expected.noise  # the total power, in which they count
    torch.testing.assert_close(ratio, torch.full_like(ratio, 0.6), rtol=0.2 if "power" in ergodic else 1e-4, atol=0)


def test_each_drop_of_an_ergodic_sweep_keeps_its_own_constraint(tmp_path):
    own = {"constraints": [within_budget], "data": {"budget": [0.01, 0.02]}, "backend": "torch", "starts": 1}
    result = seclm.sweep(ERGODIC | own | {"fadings": 2, "max_iterations": 40}, tmp_path)
    first, second = result.instances()["transmit_power"]
    assert 0 < first <= 0.01 < second <= 0.02
