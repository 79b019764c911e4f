"""Reported figures: rates in bit/s/Hz and MMSE combiners, computed in double precision."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import InputError
from ..model import links, options
from ..model.arguments import check_inputs
from ..model.inputs import Inputs
from ..support import arrays
from ..support.arithmetic import full_precision
from ..support.arrays import ArrayLike
from ..support.sizes import CHUNK_BYTES, check_memory
from ..support.tensors import map_tensors, stack, take

UNSERVED_RATE = 0.01  # bit/s/Hz: a user whose secrecy rate is below this counts as unserved


@dataclass(frozen=True)
class Rates:
    """Rates in bit/s/Hz.

    Attributes:
        intended: [..., K], what each user can decode of its own data.
        leakage: [..., K], what the best-placed other user or eavesdropper can decode of it.
        secrecy: [..., K], intended - leakage, clipped at 0.
        pair_leakage: [..., K, K + E], user k's leakage to listener e; zero at e = k.
        secrecy_sum: [...], the weighted sum of intended - leakage, unclipped: the paper's objective.
    """

    intended: Tensor
    leakage: Tensor
    secrecy: Tensor
    pair_leakage: Tensor
    secrecy_sum: Tensor


@full_precision()
def rates(
    H: ArrayLike,
    V: ArrayLike,
    noise: ArrayLike = 1.0,
    *,
    weights: ArrayLike | None = None,
    eavesdroppers: ArrayLike | None = None,
    eavesdropper_noise: ArrayLike | None = None,
) -> Rates:
    """The rates that beamformers V [..., K, N, d] give on channels H [..., K, M, N]; differentiable in both.

        intended_k   = log2 det(I + S[k, k] (noise I + sum_{j != k} S[k, j])^-1)
        leak[k -> e] = log2 det(I + S[e, k] (noise I + sum_{j != e, k} S[e, j])^-1),   S[e, j] = H_e V_j V_j^H H_e^H

    Batch axes broadcast. The other arguments are as in `solve`. The work is done in double precision, and the result
    has the precision of the inputs.

        loss = -seclm.rates(H, network(H)).secrecy_sum.mean()
    """
    given = options.pick(locals())
    H = arrays.complex_array("H", H, "K, M, N", V.device if isinstance(V, Tensor) and not torch.is_tensor(H) else None)
    V = arrays.complex_array("V", V, "K, N, d", H.device)
    users, _, transmit = H.shape[-3:]
    if V.shape[-3:-1] != (users, transmit):
        raise InputError(f"V must have shape [..., {users}, {transmit}, d] to match H, but has {list(V.shape)}")
    try:
        batch = torch.broadcast_shapes(H.shape[:-3], V.shape[:-3])
    except RuntimeError:
        raise InputError(f"the batch axes of H {list(H.shape)} and V {list(V.shape)} don't broadcast") from None
    inputs, _ = check_inputs(H.expand(*batch, *H.shape[-3:]), eavesdroppers, given)
    V = V.expand(*batch, *V.shape[-3:]).reshape(len(inputs.H), *V.shape[-3:])

    rows, slots = inputs.extent(folded=True)
    instance_bytes = 16 * (4 * slots + 3 * rows * transmit)
    check_memory("scoring one instance", instance_bytes)
    size = max(1, CHUNK_BYTES // instance_bytes)
    chunks = [slice(start, start + size) for start in range(0, max(1, len(V)), size)]
    parts = [score(take(inputs, chunk), V[chunk])[0] for chunk in chunks]
    real = torch.promote_types(H.dtype, V.dtype).to_real()
    return map_tensors(lambda *each: torch.cat(each).to(real).view((*batch, *each[0].shape[1:])), *parts)


def score(inputs: Inputs, V: Tensor, *, combine: bool = False) -> tuple[Rates, Tensor | None]:
    """The rates of V [B, K, N, d] and, if asked, U_k = V_k^H H_k^H (H_k V V^H H_k^H + noise I)^-1 [B, K, d, M]."""
    whitening, (_, users, antennas, _) = inputs.whitening(folded=True), inputs.H.shape
    rows = (inputs.receivers(folded=True) * whitening).flatten(1, 2)
    signals = links.arrange(rows @ stack(V.to(torch.complex128)), users, antennas, inputs.fold)
    slots = links.slots_of(signals)
    intended, leak = links.decodable(links.join([links.logdet(each) for each in slots]) / math.log(2))
    intended, pairs = intended.mT, leak.permute(2, 1, 0)
    leakage = pairs.amax(2)
    secrecy = (intended - leakage).clamp(min=0) + 0.0  # never -0.0
    result = Rates(intended, leakage, secrecy, pairs, inputs.utility.secrecy_sum(intended, leakage))
    if not combine:
        return result, None
    total_inverse, _ = links.invert(slots[0][:, :, :users].diagonal(dim1=2, dim2=3))
    own = signals[0].diagonal(dim1=2, dim2=3)
    return result, torch.einsum("mdbk,mnbk->bkdn", own.conj(), total_inverse) * whitening[:, :users]
