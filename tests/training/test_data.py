import math

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from training.config import make_config
from training.data import DrawnChannels, GivenChannels
from training.families import FAMILIES


def draw(family, shape=(300, 3, 2, 8)):
    return FAMILIES[family](np.random.default_rng(0), shape)


def alignment(H):
    """The median |cosine| between the first two users' channels."""
    a, b = (H[:, user].flatten(1) for user in (0, 1))
    return (torch.linalg.vecdot(a, b).abs() / (a.norm(dim=1) * b.norm(dim=1))).median()


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_unit_mean_gain(family):
    H = draw(family, (300, 3, 2, 7))
    assert H.shape == (300, 3, 2, 7)
    assert H.abs().square().mean() == pytest.approx(1, rel=0.25)


def test_the_families_differ_as_their_names_say():
    def rank_one_share(H):
        strengths = torch.linalg.svdvals(H[..., :2]).square()
        return (strengths[..., 0] / strengths.sum(-1)).mean()

    def gain_spread(H):
        return H.abs().square().sum((2, 3)).log10().std(1).mean()

    assert min(alignment(draw("collinear")), alignment(draw("alike"))) > 0.7 > alignment(draw("paper"))
    assert rank_one_share(draw("correlated")) > rank_one_share(draw("paper")) > rank_one_share(draw("iid"))
    assert gain_spread(draw("near-far")) > 3 * gain_spread(draw("iid"))


def test_an_epoch_mixes_sizes_and_snrs_and_follows_its_seed():
    data = DrawnChannels(make_config({"epoch_steps": 23}))
    first, again, other = ([batch.H for batch in data.epoch(np.random.default_rng(seed))] for seed in (0, 0, 1))
    assert len(first) == 23 and len({H.shape[1:] for H in first}) > 3
    gains = torch.cat([H.abs().square().mean((1, 2, 3)) for H in first])
    assert gains.min() < 0.2 and gains.max() > 1e4
    assert all(map(torch.equal, first, again)) and not any(map(torch.equal, first, other))


def test_a_batch_under_per_ap_limits_is_the_problem_that_solve_has():
    batches = DrawnChannels(make_config({"epoch_steps": 5, "per_ap": 1.0, "users": [4], "load": [1, 1]})).epoch(
        np.random.default_rng(0)
    )
    H, problem = batches[0].H, batches[0].problem()
    solution = seclm.solve(H, ap_power=[0.25] * 4, method="mmse")
    torch.testing.assert_close(problem.value(2 * solution.beamformers) / math.log(2), solution.objective)
    assert problem.limits.spent(2 * solution.beamformers).amax(1).tolist() == pytest.approx([1] * len(H))


def test_held_out_instances_are_never_trained_on():
    H = torch.arange(50.0).view(50, 1, 1, 1).to(torch.complex64)
    data = GivenChannels(make_config({"epoch_steps": 20, "batch_size": 8}), H)
    assert torch.cat([batch.H for batch in data.epoch(np.random.default_rng(0))]).real.unique().tolist() == list(
        range(45)
    )
    assert data.validation_sets()["held out"].H.real.flatten().tolist() == list(range(45, 50))


def test_a_file_that_cannot_be_trained_on_is_refused():
    H = draw("iid", (5, 2, 1, 2))
    with pytest.raises(seclm.InputError, match="at least 2 instances"):
        GivenChannels(make_config({}), H[:1])
    H[3, 0, 0, 0] = math.inf
    with pytest.raises(seclm.InputError, match="first is number 3"):
        GivenChannels(make_config({}), H)
