"""What `solve_ris` returns."""

from dataclasses import dataclass

from torch import Tensor

from ..results.solution import Solution


@dataclass(frozen=True, repr=False)
class RisSolution(Solution):
    """A `Solution` with its surface. Rates and combiners are those of exactly the blocks and beamformers stored here.

    Attributes:
        scattering: [..., G, n, n], the symmetric unitary blocks of Theta; identities for an invalid instance.
        channel: [..., K, M, N], the users' equivalent channel H + H_rx Theta H_tx; zero for an invalid instance.
        secrecy_history, sum_rate_history: [..., T + 1] or None, `rates.secrecy_sum` and the sum of `rates.intended`
            at the points of `history`: the start, and then one per step or, for an alternating method, per cycle.

    Example:
        theta = torch.block_diag(*seclm.solve_ris(H, H_tx, H_rx, group_size=4).scattering[0])  # [R, R]
    """

    scattering: Tensor
    channel: Tensor
    secrecy_history: Tensor | None = None
    sum_rate_history: Tensor | None = None
