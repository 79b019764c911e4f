"""The two sets that blocks [..., n, n] move on.

The paper's method moves on the unitary matrices (the square complex Stiefel manifold). The default moves on the
symmetric unitary ones, each held as a unitary factor Q of Theta = Q Q^T. The directions there are the real symmetric
S, along Q exp(i S) Q^T, in coordinates that stay the same from point to point.
"""

import torch
from torch import Tensor

from ..support import decompositions
from ..support.blocks import identity, symmetric_part


def unitary_tangent(theta: Tensor, X: Tensor) -> Tensor:
    """The orthogonal projection of X on the tangent space of the unitary matrices at theta."""
    product = theta.mH @ X
    return X - theta @ (product + product.mH) / 2


def qr_retraction(X: Tensor) -> Tensor:
    """The unitary factor of X = Q R with R's diagonal positive, which leaves a unitary X as it is."""
    if X.shape[-1] == 1:
        return _phase(X)
    Q, R = decompositions.qr(X)
    return Q * _phase(R.diagonal(dim1=-2, dim2=-1))[..., None, :]


def from_factor(Q: Tensor) -> Tensor:
    """Theta = Q Q^T, symmetric to the last bit."""
    return symmetric_part(Q @ Q.mT)


def exactly(Q: Tensor) -> Tensor:
    """Theta in double, rid of the factor's rounding errors."""
    return from_factor(qr_retraction(Q.to(torch.complex128)))


def turn(Q: Tensor, S: Tensor) -> Tensor:
    """The factor after a step S: Q exp(i S / 2), by the Cayley transform, which is exactly unitary too."""
    if Q.shape[-1] == 1:
        return Q * (4 + 1j * S) / (4 - 1j * S)
    return 2 * torch.linalg.solve_ex(identity(Q) - 0.25j * S, Q, left=False).result - Q


def nearest_factor(X: Tensor) -> Tensor:
    """The factor of the symmetric unitary matrix nearest to X, which also maximises Re<Theta, X>.

    It holds the Takagi vectors of X's symmetric part. They come from a real eigenproblem of twice the size, because
    an SVD leaves them undetermined where singular values coincide, as all do on the set itself.
    """
    size = X.shape[-1]
    if size == 1:
        return _phase(X).sqrt()
    X = symmetric_part(X)
    embedded = torch.cat([torch.cat([X.real, X.imag], -1), torch.cat([X.imag, -X.real], -1)], -2)
    # eigh would raise for the whole batch if one matrix weren't finite.
    leading = decompositions.eigh(embedded.nan_to_num(0, 0, 0)).eigenvectors[..., size:].flip(-1)
    # Vectors of zero singular values come out orthogonal only as real vectors.
    return qr_retraction(torch.complex(leading[..., :size, :], leading[..., size:, :]))


def _phase(X: Tensor) -> Tensor:
    return torch.where(X == 0, 1, X.sgn())
