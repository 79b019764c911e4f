"""What `solve` returns."""

from dataclasses import KW_ONLY, dataclass

from torch import Tensor

from ..model.jamming import with_noise
from ..support.batched import Batched
from .rates import Rates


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

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.objective.shape)

    @property
    def power(self) -> Tensor:
        """[...], the total transmit power, with that of the artificial noise."""
        data = (abs(self.beamformers) ** 2).sum((-3, -2, -1))
        return data if self.artificial_noise is None else data + (abs(self.artificial_noise) ** 2).sum((-2, -1))


def all_beams(solution: Solution) -> Tensor:
    """The beamformers with any noise beams, [B, senders, N, d]."""
    V, W = solution.beamformers, solution.artificial_noise
    return V if W is None else with_noise(V, W)
