"""What constraints and a function of the caller's own cost."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.support.tensors import squared, stack

from .. import measure
from .network import AP_POWER, SERVING
from .session import Session

CIRCUIT_POWER = 0.1


def constraints(session: Session) -> None:
    """Batch 256 of the paper's scenario, with two random receivers for each limit."""
    count = 4 if session.quick else 256
    H = seclm.Scenario().sample(count, snr_db=15).H
    G = torch.randn(count, 2, 1, 8, dtype=H.dtype, generator=torch.Generator().manual_seed(0)).sgn()
    plain = _seconds(session, partial(seclm.solve, H, backend="fused"))
    cases: dict[str, dict[str, Any]] = {
        "sensing gain": {"constraints": [seclm.ReceivedPower(G, at_least=2.0)]},
        "interference limit": {"constraints": [seclm.ReceivedPower(G, at_most=0.05)]},
        "max_leakage": {"max_leakage": 0.02, "leakage_weight": 0},
    }
    for name, options in cases.items():
        seconds = _seconds(session, partial(seclm.solve, H, backend="fused", **options))
        session.require(f"{name} / plain", seconds / plain, "<=", 20)

    call = partial(seclm.solve, H, objective=_efficiency, max_iterations=5 if session.quick else None)
    own, few, found = _seconds(session, call), H[: 1 if session.quick else 4], list[float]()
    steps = 2 if session.quick else 500
    general = measure.best_time(lambda: found.extend(_by_slsqp(each, steps) for each in few), 1) / len(few)
    session.note("ms per instance, energy efficiency as an objective", 1e3 * own)
    session.note("% of SLSQP's energy efficiency", 100 * float(call().objective[: len(few)].mean()) / np.mean(found))
    session.require("one SLSQP run / that", general / own, ">=", 50)


def sensing_in_a_network(session: Session) -> None:
    """The book's network with estimates and clusters. Two targets each ask for five times what reaches them anyway."""
    shrink, count = (10, 2) if session.quick else (1, 32)
    scenario = seclm.Scenario.cell_free_book(aps=100 // shrink, users=40 // shrink)
    channels, targets = scenario.sample(count), scenario.sample(count, seed=1).H[:, :2]
    H, errors = cast(Tensor, channels.estimate), seclm.Uncertainty(covariance=channels.covariance, draws=100)
    network = {"ap_power": AP_POWER, "ap_antennas": 4, "serving": seclm.strongest_aps(H, SERVING, 4)}
    call = partial(seclm.solve, H, noise=scenario.noise, uncertainty=errors, **cast(Any, network))
    anyway = squared(targets[:, :, 0] @ stack(call().beamformers)).sum(2)
    sensing = partial(call, constraints=[seclm.ReceivedPower(targets, at_least=5 * anyway)])
    session.note(
        "% that meet the sensing gain", 100 * float((sensing().status != seclm.Status.INFEASIBLE).float().mean())
    )
    session.require("with a sensing gain / without", _seconds(session, sensing) / _seconds(session, call), "<=", 10)


def _efficiency(design: seclm.Candidate) -> Tensor:
    return (design.intended - design.leakage).sum(1) / (design.power + CIRCUIT_POWER)


def _by_slsqp(H: Tensor, steps: int) -> float:
    """The same objective for H [K, M, N] from the MMSE start, with gradients by autograd."""
    H = H.to(torch.complex128)
    start = torch.view_as_real(seclm.solve(H, method="mmse", backend="torch").beamformers)

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        point = torch.tensor(x, requires_grad=True)
        secrecy = seclm.rates(H, torch.view_as_complex(point.view(start.shape))).secrecy_sum
        value = -secrecy / (point.square().sum() + CIRCUIT_POWER)
        return value.item(), torch.autograd.grad(value, point)[0].numpy()

    limit = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
    found = minimize(
        loss, start.flatten().numpy(), jac=True, method="SLSQP", constraints=[limit], options={"maxiter": steps}
    )
    return -float(found.fun)


def _seconds(session: Session, call: Callable[[], seclm.Solution]) -> float:
    """Per instance."""
    with measure.threads(session.threads):
        count = len(call().objective)
        return measure.best_time(call, 1 if session.quick else 2) / count
