"""The walk's rank-one updates against inverting the channel afresh."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from seclm_torch.model.problem import Problem
from seclm_torch.starts.tabu import TabuSearch
from tests import referee
from tests.channel_samples import gaussian


@pytest.mark.parametrize("first_avoided", [8, 6, 0])
@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("all_on", [False, True])
def test_every_score_is_the_secrecy_sum_of_that_sets_regularised_inverse(first_avoided, streams, all_on):
    H, noise = gaussian(1, 4, 2, 5, snr_db=20), 3.0  # three users and an outsider
    problem, F = replace(Problem.plain(H[:, :3]), H=H, streams=streams), H.flatten(1, 2)
    tabu = TabuSearch(
        problem, torch.tensor([noise], dtype=torch.float64), torch.arange(8) >= first_avoided, first_avoided > 0
    )
    sets, scores = tabu.run(F @ F.mH + noise * torch.eye(8), all_on, 8)
    sets, scores = sets[scores > -math.inf], scores[scores > -math.inf]
    assert len(sets.unique(dim=0)) == len(sets) >= 3
    for on, score in zip(sets, scores, strict=True):
        nulled = F[0, tabu.avoided.index_fill(0, tabu.stream_rows[on], True)]
        V = torch.linalg.solve(nulled.mH @ nulled + noise * torch.eye(5), F[0, tabu.stream_rows].mH)
        V = (V / V.norm(dim=0) * on / on.sum().sqrt()).view(1, 5, 3, streams).transpose(1, 2)
        np.testing.assert_allclose(score / math.log(2), referee.secrecy_sum(H[:, :3], V, 1, H[:, 3:])[0], atol=1e-6)


@pytest.mark.parametrize("moves_beams", [False, True])
def test_each_instance_keeps_to_its_own_patience(moves_beams):
    H, patiences = gaussian(1, 4, 2, 6, snr_db=20).expand(4, -1, -1, -1), [1, 5, 9, 24]
    F, noise = H.flatten(1, 2), torch.full((4,), 6.0, dtype=torch.float64)
    W, avoided = F @ F.mH + 6 * torch.eye(8), torch.full((8,), not moves_beams)
    _, scores = TabuSearch(Problem.plain(H), noise, avoided, moves_beams).run(W, False, torch.tensor(patiences))
    alone = TabuSearch(Problem.plain(H[:1]), noise[:1], avoided, moves_beams)
    for found, patience in zip(scores, patiences, strict=True):
        expected = alone.run(W[:1], False, patience)[1]
        torch.testing.assert_close(found[found > -math.inf], expected[expected > -math.inf])
    assert ((scores > -math.inf).sum(1).diff() > 0).all()
