"""Products with block-diagonal matrices, stored as their blocks [..., G, n, n] so that cost is linear in G."""

import torch
from torch import Tensor


def multiply(blocks: Tensor, X: Tensor) -> Tensor:
    """blkdiag(blocks) X for X [..., G n, C]."""
    if blocks.shape[-1] == 1:
        return blocks[..., 0] * X
    return (blocks.to(X.dtype) @ X.unflatten(-2, blocks.shape[-3:-1])).flatten(-3, -2)


def outer(X: Tensor, Y: Tensor, size: int) -> Tensor:
    """The diagonal blocks [B, G, size, size] of X Y^T, for X and Y [B, G size, C]."""
    if size == 1:
        return (X * Y).sum(2)[..., None, None]
    return X.unflatten(1, (-1, size)) @ Y.unflatten(1, (-1, size)).mT


def identity(like: Tensor) -> Tensor:
    """One identity block [n, n] to go with blocks [..., n, n]."""
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def symmetric_part(blocks: Tensor) -> Tensor:
    return blocks if blocks.shape[-1] == 1 else (blocks + blocks.mT) / 2
