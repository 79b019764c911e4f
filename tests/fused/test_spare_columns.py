"""Second solves on the first solve's kernel, with the streams and noise beams that they lack held at zero."""

from dataclasses import replace

import pytest
import torch

import seclm_torch as seclm
from seclm_torch import driver
from seclm_torch.engines import cost
from seclm_torch.engines.fused import compiler

CHANNELS = seclm.Scenario(users=2, aps=2, eavesdroppers=2).sample(16, snr_db=15)


@pytest.fixture
def shapes(monkeypatch):
    seen, load = set(), compiler.load
    monkeypatch.setattr(compiler, "load", lambda shape, *others: seen.add(shape) or load(shape, *others))
    return seen


@pytest.mark.parametrize("starts", [None, 3])
@pytest.mark.parametrize("narrower", [lambda each: each.quiet, lambda each: replace(each, streams=1)])
def test_spare_columns_change_no_result(monkeypatch, shapes, narrower, starts):
    class Narrower:
        applies = staticmethod(lambda task: True)

        @staticmethod
        def solve(task, inner):
            inner(task)
            return inner(replace(task, inputs=narrower(task.inputs)))

    monkeypatch.setattr(driver, "STRATEGIES", (Narrower,))
    found = []
    for allowance in (0, 1000):
        monkeypatch.setattr(cost, "ALLOWANCE", allowance)
        H, G = (each.to(torch.complex128) for each in (CHANNELS.H, CHANNELS.eavesdroppers))
        found.append(seclm.solve(H, eavesdroppers=G, artificial_noise=3, starts=starts, backend="fused"))
        assert len(shapes) == len(found)
    shared, own = found
    assert shared.beamformers.shape == own.beamformers.shape and shared.combiners.shape == own.combiners.shape
    torch.testing.assert_close(shared.objective.mean(), own.objective.mean(), rtol=2e-3, atol=0)
    scored = seclm.rates(H, shared.beamformers, eavesdroppers=G, artificial_noise=shared.artificial_noise)
    torch.testing.assert_close(scored.secrecy_sum, shared.objective)


def test_a_small_call_with_many_second_solves_needs_few_kernels(shapes):
    solution = seclm.solve(CHANNELS, artificial_noise=3, min_rate=2.0)
    assert (solution.status == seclm.Status.INFEASIBLE).any() and len(shapes) <= 4
