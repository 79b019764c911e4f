"""`Channels` at a prompt."""

import numpy as np
import torch

import seclm_torch as seclm

SCENARIO = seclm.Scenario(pilots=4, eavesdroppers=1)


def test_indexing_picks_instances_of_every_array():
    part, alone = SCENARIO.sample(4)[2:], SCENARIO.sample(2, first=2)
    for name in ("H", "eavesdroppers", "estimate", "variance", "eavesdropper_variance", "gains", "pilot_index"):
        assert torch.equal(getattr(part, name), getattr(alone, name)), name
    assert len(part) == 2 and part[0].H.shape == (4, 2, 8)


def test_conversions_reach_the_estimates_and_the_statistics():
    channels = SCENARIO.sample(2)
    double, plain = channels.to(torch.complex128), channels.cpu().numpy()
    assert (double.estimate.dtype, double.variance.dtype) == (torch.complex128, torch.float64)
    assert double.pilot_index.dtype == torch.int64
    assert isinstance(plain.estimate, np.ndarray) and isinstance(plain.gains, np.ndarray)
    assert repr(channels).startswith("Channels(H=[2, 4, 2, 8], ") and len(repr(channels)) < 200
