"""What `solve` returns."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..model.constraints import Measures
from ..model.jamming import with_noise
from ..model.utility import Utility
from ..status import Status
from ..support.batched import Batched
from ..support.tensors import stretched
from .rates import Rates
from .summary import Summary

_ON_ESTIMATES = "the rates are on the true channels; the objective, status and slacks are on the estimates"


@dataclass(frozen=True, repr=False)
class Solution(Batched):
    """Beamformers and their figures, per instance, on the device and in the precision of the channels.

    Attributes:
        beamformers: [..., K, N, d], in square-root power units.
        combiners: [..., K, d, M], the MMSE receive filters.
        rates: the `Rates` of the beamformers.
        objective: [...], what is maximised, in bit/s/Hz; by default sum_k weight_k (intended_k - leakage_k). From
            `minimise_power` it is the power.
        iterations: [...], outer iterations of the start that won.
        status: [...], `Status` codes.
        counts: further counts [...] by name, such as "ccp" and "bisection", for the methods that have them.
        history: [..., T + 1] or None. Entry t is the objective that stopping after t iterations would have given.
        method, backend: what ran.
        artificial_noise: [..., N, a], the noise beams; None unless they were allowed.
        slacks: by how much each constraint is met, in the unit of its level; negative where it is missed, and Inf where
            nothing is asked. The keys are those in use of "min_rate" and "max_leakage" [..., K], "at_least" and
            "at_most" [..., P], and "own_constraints" [..., C], the values of your functions side by side.
        received_power: [..., P] at the receivers of each `ReceivedPower` in turn; None without one.
        multipliers: the Lagrange multipliers of the default method, by name; None for the others. Each is what the
            objective gains per unit by which a limit is eased: "power" [...], "ap_power" [..., L], and the keys of
            `slacks`. With fairness or constraints, "rate" [..., K] is the marginal weight of each rate.
        design_rates: None unless whole `Channels` with estimates were solved. `rates` are then on the true channels,
            and these are on what the transmitter knows, as are `objective`, `status` and `slacks`.

    Example:
        solution[solution.status == seclm.Status.CONVERGED].numpy().beamformers
        pandas.DataFrame(solution.table())
    """

    beamformers: Tensor
    combiners: Tensor
    rates: Rates
    objective: Tensor
    iterations: Tensor
    status: Tensor
    counts: dict[str, Tensor]
    history: Tensor | None
    method: str
    backend: str
    _: KW_ONLY
    artificial_noise: Tensor | None = None
    multipliers: dict[str, Tensor] | None = None
    design_rates: Rates | None = None
    slacks: dict[str, Tensor] | None = None
    received_power: Tensor | None = None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.objective.shape)

    @property
    def power(self) -> Tensor:
        """[...], the total transmit power, with that of the artificial noise."""
        data = (abs(self.beamformers) ** 2).sum((-3, -2, -1))
        return data if self.artificial_noise is None else data + (abs(self.artificial_noise) ** 2).sum((-2, -1))

    def summary(self) -> str:
        """The means and the counts of each status, as `seclm solve` prints them."""
        arrays = self._arrays()
        sent = arrays["power"] > 0
        is_power = sent.any() and np.array_equal(arrays["objective"][sent], arrays["power"][sent])  # minimise_power's
        summary = Summary(of_rate=not is_power)
        summary.add(arrays)
        return "\n".join([*[_ON_ESTIMATES] * (self.design_rates is not None), *summary.lines()])

    def table(self) -> dict[str, np.ndarray]:
        """Columns with a row for each instance, as `pandas.DataFrame` takes them. User k's rates end in `_k`."""
        arrays = self._arrays()
        columns = {name: values for name, values in arrays.items() if values.ndim == 1}
        columns["status"] = np.array([status.name for status in Status])[arrays["status"]]
        per_user = ((name, values) for name, values in arrays.items() if values.ndim == 2)
        return columns | {f"{name}_{k}": column for name, values in per_user for k, column in enumerate(values.T)}

    def _arrays(self) -> dict[str, np.ndarray]:
        """On one batch axis."""
        rates = self.rates
        figures = {name: getattr(self, name) for name in ("objective", "power", "iterations", "status")}
        figures |= {"secrecy_sum": rates.secrecy_sum, "outage": rates.outage}
        figures |= {f"{name}_rate": getattr(rates, name) for name in ("secrecy", "intended", "leakage")}
        count, axes = math.prod(self.batch_shape), len(self.batch_shape)
        return {
            name: torch.as_tensor(each).numpy(force=True).reshape(count, *each.shape[axes:])
            for name, each in figures.items()
            if each is not None
        }


SolutionT = TypeVar("SolutionT", bound=Solution)


def history_names(solution: Solution) -> list[str]:
    return [field.name for field in fields(solution) if field.name.endswith("history")]


def histories(solution: Solution, length: int) -> dict[str, Any]:
    """Copies with `length` steps."""
    return {name: stretched(getattr(solution, name), length) for name in history_names(solution)}


def all_beams(solution: Solution) -> Tensor:
    """The beamformers with any noise beams, [B, senders, N, d]."""
    V, W = solution.beamformers, solution.artificial_noise
    return V if W is None else with_noise(V, W)


def measures_of(utility: Utility, solution: Solution) -> Measures:
    at = Measures(solution.rates.intended, solution.rates.leakage, solution.received_power)
    return at if utility.own is None else utility.own.measured(at, all_beams(solution))
