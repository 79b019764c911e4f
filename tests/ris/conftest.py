import pytest
import torch


@pytest.fixture
def draw():
    """Seeded complex Gaussian arrays in double."""
    generator = torch.Generator().manual_seed(0)
    return lambda *shape: torch.randn(shape, dtype=torch.complex128, generator=generator)


@pytest.fixture
def hops(draw):
    """H, H_tx and H_rx of three instances with K, M, N, R = 3, 2, 6, 8."""
    return 2 * draw(3, 3, 2, 6), draw(3, 8, 6), 0.4 * draw(3, 3, 2, 8)


@pytest.fixture
def dense_channel():
    """The equivalent channel by its definition, with Theta as a whole matrix."""

    def channel(H, H_tx, H_rx, scattering):
        theta = torch.stack([torch.block_diag(*blocks) for blocks in scattering]).to(torch.complex128)
        return H + H_rx.to(theta.dtype) @ (theta @ H_tx.to(theta.dtype))[:, None]

    return channel


@pytest.fixture
def assert_reciprocal():
    def check(blocks):
        tolerance = 1e-10 if blocks.dtype == torch.complex128 else 1e-6
        blocks = blocks.to(torch.complex128)
        assert (blocks - blocks.mT).abs().max() < tolerance
        assert (blocks @ blocks.mH - torch.eye(blocks.shape[-1])).abs().max() < tolerance

    return check
