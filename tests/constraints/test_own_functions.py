"""An objective, constraints and a precoder of the caller's own."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch import Status
from tests.channel_samples import gaussian
from tests.shared_data import case, shared_referee

H, G = gaussian(4, 3, 1, 6, snr_db=10), gaussian(4, 2, 1, 6, seed=1)


def secrecy(design):
    return (design.intended - design.leakage).sum(1)


def by_own_formula(design):
    return seclm.rates(design.data["H"], design.beamformers).secrecy_sum


def heard(design):
    return torch.einsum("bpmn,bknd->bpmkd", design.data["G"], design.beamformers).abs().square().sum((2, 3, 4))


@pytest.mark.parametrize("objective", [secrecy, by_own_formula])
def test_the_secrecy_sum_as_an_objective_reaches_the_defaults_value(objective):
    channels = seclm.Scenario().sample(8, snr_db=15).H
    solution = seclm.solve(channels, objective=objective, data={"H": channels}, history=True)
    assert solution.backend == "torch" and solution.objective.mean() >= 0.995 * seclm.solve(channels).objective.mean()
    torch.testing.assert_close(solution.objective, solution.rates.secrecy_sum)
    torch.testing.assert_close(solution.history[:, -1], solution.objective, rtol=1e-4, atol=0)


def test_energy_efficiency_reaches_a_general_solvers_best_in_any_units():
    arrays = case("constrained/efficiency")
    solution = seclm.solve(arrays["H"] * 1e-6, 1e3, 1e-9, objective=lambda d: 2e7 * secrecy(d) / (d.power + 100))
    values = shared_referee().constrained_value(arrays, solution.beamformers.numpy() / 1e3**0.5)
    assert (values >= 0.999 * arrays["best"]).all() and (solution.status == Status.CONVERGED).all()
    np.testing.assert_allclose(solution.objective, 2e4 * values, rtol=1e-4)


def test_a_negative_objective_under_a_minimum_rate_is_the_least_power():
    solution = seclm.solve(H, power=100.0, objective=lambda design: -design.power, min_rate=1.0)
    torch.testing.assert_close(-solution.objective, seclm.minimise_power(H, 1.0).objective, rtol=5e-3, atol=0)


def test_a_function_as_a_constraint_equals_the_built_in_one_with_its_slack_and_multiplier():
    built_in = seclm.solve(H, constraints=[seclm.ReceivedPower(G, at_most=0.05)])
    own = seclm.solve(
        H, constraints=[lambda d: 1e-9 * (d.data["most"][:, None] - heard(d))], data={"G": G, "most": 0.05}
    )
    torch.testing.assert_close(own.objective, built_in.objective, rtol=2e-3, atol=0)
    assert (own.slacks["own_constraints"] >= 0).all() and (own.status == Status.CONVERGED).all()
    expected = built_in.multipliers["at_most"]
    assert (own.multipliers["own_constraints"] * 1e-9 - expected).norm() <= 0.1 * expected.norm()


def test_data_follows_its_instances_through_batch_axes_chunks_and_invalid_neighbours():
    channels, limits = H.expand(2, 4, 3, 1, 6).clone(), torch.tensor([[0.2, 0.4, 0.6, 0.8], [0.1, 0.3, 0.5, -1]])
    channels[0, 1] = torch.nan
    solution = seclm.solve(channels, constraints=[lambda d: d.data["limit"] - d.power], data={"limit": limits})
    assert solution.status.tolist() == [[0, Status.INVALID_INPUT, 0, 0], [0, 0, 0, Status.INFEASIBLE]]
    solved = solution.status == Status.CONVERGED
    torch.testing.assert_close(solution.power[solved], limits[solved].double(), rtol=2e-3, atol=0)
    assert solution.power[1, 3] < 1e-3


def test_a_design_is_in_the_callers_antennas_under_clusters_estimates_and_noise_beams():
    mask, seen = torch.tensor([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), []

    def spares_the_first_ap(design):
        seen.append((design.beamformers.shape[1:], design.artificial_noise.shape[1:], design.ap_power.shape[1:]))
        return 0.05 - design.ap_power[:, 0]

    options = {"serving": mask, "artificial_noise": 1, "uncertainty": seclm.Uncertainty(variance=0.05, design_draws=8)}
    own = seclm.solve(H, ap_power=[1.0] * 3, constraints=[spares_the_first_ap], starts=1, **options)
    built_in = seclm.solve(H, ap_power=[0.05, 1, 1], starts=1, backend="torch", **options)
    assert set(seen) == {((3, 6, 1), (6, 1), (3,))} and (own.slacks["own_constraints"] >= 0).all()
    torch.testing.assert_close(own.objective, built_in.objective, rtol=0.01, atol=0)


def test_a_function_that_is_nan_at_the_usual_start_is_solved_from_another():
    def logarithms(design):
        return (design.intended - design.leakage).log().mean(1).exp()

    unequal = H * torch.tensor([3, 1, 0.15])[:, None, None]
    assert (seclm.solve(unequal).rates.secrecy.amin(1) < 1e-3).any()
    fair = seclm.solve(unequal, fairness="proportional").objective
    torch.testing.assert_close(seclm.solve(unequal, objective=logarithms).objective, fair, rtol=0.01, atol=0)


def test_a_function_that_is_always_nan_is_named_and_harms_no_other_instance():
    factors = torch.tensor([1, torch.nan, 1, 1])
    with pytest.warns(UserWarning, match="objective is NaN or Inf at every design that was tried for 1 instances"):
        solution = seclm.solve(H, objective=lambda d: secrecy(d) * d.data["factor"], data={"factor": factors})
    assert solution.status.tolist() == [0, Status.INVALID_INPUT, 0, 0] and not solution.beamformers[1].any()
    torch.testing.assert_close(solution.objective[0], seclm.solve(H).objective[0], rtol=1e-3, atol=0)


def test_the_gradient_of_the_optimum_in_data():
    price = torch.full((4,), 6.0, dtype=torch.float64, requires_grad=True)
    solution = seclm.solve(
        H, objective=lambda d: secrecy(d) - d.data["price"] * d.power, data={"price": price}, differentiable=True
    )
    assert (solution.power < 0.9).all()
    torch.testing.assert_close(torch.autograd.grad(solution.objective.sum(), price)[0], -solution.power)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": lambda d: d.intended}, r"objective must return shape \[B\], but returned \[1, 3\]"),
        ({"objective": lambda d: secrecy(d) * torch.ones(4)}, "must reach it through data"),
        ({"objective": lambda d: secrecy(d).detach()}, "objective has no gradient"),
        (
            {"constraints": [lambda d: d.beamformers.sum((1, 2, 3))]},
            r"constraints\[0\] must return a real torch tensor",
        ),
        ({"objective": secrecy, "data": {"G": G[0]}}, r"data\['G'\] must begin with the batch axes \[4\]"),
        ({"constraints": [lambda d: 1 - d.ap_power]}, "design.ap_power needs to know the APs"),
        ({"data": {"G": G}}, "data is for a function of your own"),
        ({"objective": secrecy, "fairness": "max-min"}, "either objective or fairness"),
        ({"objective": secrecy, "backend": "fused"}, "the fused back end doesn't support objective"),
        ({"objective": secrecy, "method": "srm"}, "'srm' doesn't support objective"),
    ],
)
def test_a_wrong_function_is_named(options, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.solve(H, **options)


def test_an_own_precoder_gets_what_it_names_in_the_scale_of_its_channels():
    scenario, got = seclm.Scenario(users=3, user_antennas=1, aps=3, ap_antennas=2, eavesdroppers=1, pilots=2), {}
    channels = scenario.sample(2, snr_db=10)
    mask, limits = seclm.strongest_aps(channels.H, 2, 2), torch.tensor([1.0, 2, 4])

    def matched(H, *, gains, covariance, serving, eavesdroppers, ap_antennas, ap_power):
        got.update(locals())
        return H.mH

    solution = seclm.solve(channels, noise=2.0, ap_power=limits, serving=mask, method=matched, uncertainty=True)
    squares = 3 * limits / 2  # each AP's limit becomes a third, and the noise 1
    torch.testing.assert_close(got["H"], channels.estimate * squares.sqrt().repeat_interleave(2))
    torch.testing.assert_close(got["eavesdroppers"], channels.known.eavesdroppers * squares.sqrt().repeat_interleave(2))
    torch.testing.assert_close(got["gains"], (channels.gains * squares).float())
    torch.testing.assert_close(got["covariance"], channels.covariance * squares[:, None, None])
    assert torch.equal(got["serving"], mask) and got["ap_antennas"] == (2, 2, 2) and (got["ap_power"] == 1 / 3).all()
    sent = solution.beamformers.abs().square().unflatten(2, (3, 2)).sum((3, 4))
    assert torch.equal(sent > 0, mask) and solution.method == "matched"
    torch.testing.assert_close((sent.sum(1) / limits).amax(1), torch.ones(2))


def test_an_empty_batch_and_a_single_instance():
    options = {"objective": secrecy, "constraints": [lambda d: d.data["most"] - d.power], "data": {"most": 0.5}}
    assert seclm.solve(H[:0], **options).slacks["own_constraints"].shape == (0, 1)
    assert 0.499 < seclm.solve(H[0], **options).power <= 0.5


def test_a_cap_far_below_the_power_limit_equals_the_built_in_limit_on_the_aps_of_whole_channels():
    network = seclm.Scenario.cell_free_book(aps=4, users=2, pilots=None, area_side=200)
    channels = network.sample(2)
    own = seclm.solve(channels, 0.8, network.noise, constraints=[lambda design: 2.5e-3 - design.ap_power])
    built_in = seclm.solve(channels, None, network.noise, ap_power=[2.5e-3] * 4, backend="torch")
    assert own.slacks["own_constraints"].shape == (2, 4) and (own.status == Status.CONVERGED).all()
    torch.testing.assert_close(own.objective, built_in.objective, rtol=2e-3, atol=0)


def test_a_function_that_is_undefined_at_full_power_is_solved_below_it():
    solution = seclm.solve(H, objective=lambda design: secrecy(design) + (1 - design.power / 0.8).log())
    assert (solution.status == Status.CONVERGED).all() and (solution.power > 0.4).all()
