import numpy as np
import pytest
import torch
from cvxpy import SolverError
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import seclm_torch as seclm
from seclm_torch.solvers import sdp_program
from tests.shared_data import case, share


@pytest.fixture
def H():
    return seclm.Scenario(users=3, user_antennas=1, aps=2).sample(3, snr_db=10, dtype=torch.complex128).H


@pytest.mark.parametrize(("name", "count"), [("k4_m2_n4_snr15", 8), ("k4_m2_n32_snr0", 1)])
def test_nears_the_best_known_and_drops_little_power(name, count):
    data = case(name)
    H = data["H"][:count]
    solution = seclm.solve(H, method="sdp")
    assert share(H, solution.beamformers, data["best_secrecy"][:count]) >= 0.97
    assert solution.counts["dropped_ppm"].max() < 1000
    assert torch.equal(solution.counts["sdp"], solution.iterations)


def test_climbs_from_mmse_without_the_sum_rate_start(H):
    solution = seclm.solve(H, method=seclm.SDP(sum_rate_start=False))
    assert solution.objective.mean() > 0.97 * seclm.solve(H, backend="torch").objective.mean()


def test_per_ap_limits_give_the_known_single_user_optimum():
    h = torch.tensor([[[1, 2j, 0.5, 0.1]]], dtype=torch.complex128)
    limits = torch.tensor([0.2, 3.0], dtype=torch.float64)
    best = (1 + (h.view(2, 2).norm(dim=1) @ limits.sqrt()) ** 2).log2()
    assert seclm.solve(h, method="sdp", ap_power=limits).objective == pytest.approx(best.item(), rel=1e-4)


def test_threads_and_recompiling_give_the_same_answer(H, monkeypatch):
    serial = seclm.solve(H, method=seclm.SDP(workers=1, max_iterations=2))
    assert torch.equal(seclm.solve(H, method=seclm.SDP(workers=3, max_iterations=2)).beamformers, serial.beamformers)
    monkeypatch.setattr(sdp_program, "_MAX_COMPILED_ENTRIES", 0)
    monkeypatch.setattr(sdp_program, "_idle_programs", lambda shape, solver: [])
    recompiled = seclm.solve(H, method=seclm.SDP(max_iterations=2))
    torch.testing.assert_close(recompiled.objective, serial.objective, rtol=1e-4, atol=0)


def test_a_shape_is_compiled_once(H, monkeypatch):
    seclm.solve(H, method=seclm.SDP(workers=1, max_iterations=1))
    monkeypatch.setattr("cvxpy.Problem._construct_chain", None)
    assert (seclm.solve(2 * H, method=seclm.SDP(workers=1)).status == seclm.Status.CONVERGED).all()


def test_another_solver_can_be_named(H):
    scs = seclm.solve(H, method=seclm.SDP(solver="scs", solver_options={"eps": 1e-6}, max_iterations=2))
    torch.testing.assert_close(
        scs.objective, seclm.solve(H, method="sdp", max_iterations=2).objective, rtol=1e-3, atol=0
    )


def test_a_solver_failure_marks_that_instance_alone(H, monkeypatch):
    method = seclm.SDP(workers=1, max_iterations=3)
    sound, original, calls = seclm.solve(H, method=method), SolvingChain.solve_via_data, iter(range(100))

    def second_instance_fails(*arguments, **keywords):
        if next(calls) in (1, 2):  # its solve and the retry
            raise SolverError
        return original(*arguments, **keywords)

    monkeypatch.setattr(SolvingChain, "solve_via_data", second_instance_fails)
    solution = seclm.solve(H, method=method)
    assert (solution.status == seclm.Status.SOLVER_FAILED).tolist() == [False, True, False]
    assert torch.equal(solution.beamformers[::2], sound.beamformers[::2])
    assert solution.beamformers[1].norm() <= 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "CLARABLE"}, "did you mean 'CLARABEL'"),
        ({"solver": "SCIPY"}, "lacks the semidefinite"),
        ({"solver_options": {"speed": 1}}, "speed"),
    ],
)
def test_an_unusable_solver_is_refused(H, settings, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.solve(H, method=seclm.SDP(**settings))


def test_a_hopeless_size_is_refused():
    with pytest.raises(seclm.InputError, match="too slow for K = 16"):
        seclm.solve(np.random.default_rng(0).standard_normal((16, 2, 64)), method="sdp")


def test_a_failure_at_the_first_program_keeps_the_sum_rate_start(monkeypatch):
    H = seclm.Scenario().sample(2, snr_db=15).H
    monkeypatch.setattr(seclm.SDP, "_solve_all", lambda self, parts: np.full((len(parts), 4, 8, 8), np.nan + 0j))
    solution = seclm.solve(H, method="sdp")
    assert (solution.status == seclm.Status.SOLVER_FAILED).all()
    np.testing.assert_allclose(solution.objective, seclm.solve(H, method="srm").rates.secrecy_sum, rtol=2e-3)
