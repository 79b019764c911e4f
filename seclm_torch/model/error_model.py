"""What is known of the errors of one group of channels: their variances, their covariances at each AP, or samples."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays
from ..support.decompositions import semidefinite_root, shifted_cholesky
from .uncertainty import Uncertainty

_ROUNDING = 1e-5  # of a covariance's trace: what it may lack of being Hermitian and semidefinite, as after a text file


@dataclass(frozen=True)
class ErrorModel:
    """Of the users' channels or the eavesdroppers'. With no field, they are known."""

    variance: Tensor | None = None  # [B, R, M, N]
    covariance: Tensor | None = None  # [B, R, L, n, n], zero past the antennas of a smaller AP
    samples: Tensor | None = None  # [B, S, R, M, N]
    ap_antennas: tuple[int, ...] = ()  # of the covariance's APs
    # [B, R, M, L, n, n]: the covariance of further errors that come over a surface, at each of `reflected_aps`
    reflected: Tensor | None = None
    reflected_aps: tuple[int, ...] = ()

    @property
    def is_absent(self) -> bool:
        return all(each is None for each in (self.variance, self.covariance, self.samples, self.reflected))

    @property
    def is_zero(self) -> bool:
        return self.samples is None and not any(x is not None and x.any() for x in (self.variance, self.covariance))

    def shifted(self, mean: Tensor, moved: Tensor) -> "ErrorModel":
        """The same errors around other channels."""
        return self if self.samples is None else replace(self, samples=self.samples + (moved - mean)[:, None])

    def power(self, mean: Tensor) -> Tensor:
        """[B, R, M, N] in double: the mean square of each entry's error."""
        if self.reflected is None:
            return self._direct_power(mean)
        return self._direct_power(mean) + unpadded(self.reflected.diagonal(dim1=4, dim2=5).real, self.reflected_aps)

    def _direct_power(self, mean: Tensor) -> Tensor:
        if self.samples is not None:
            parts = ((part - mean[:, None]).abs().double().square().sum(1) for part in self.samples.split(64, 1))
            return reduce(torch.add, parts) / self.samples.shape[1]
        if self.covariance is not None:
            diagonal = self.covariance.diagonal(dim1=3, dim2=4).real.double()
            return unpadded(diagonal, self.ap_antennas)[:, :, None].expand(mean.shape)
        return torch.zeros_like(mean.real, dtype=torch.float64) if self.variance is None else self.variance

    def blocks(self, mean: Tensor, aps: tuple[int, ...]) -> Tensor:
        """[B, R, M, L, n, n]: the covariance of each receive antenna's errors at each of the `aps`."""
        if self.covariance is not None:
            direct = self.covariance[:, :, None].expand(-1, -1, mean.shape[2], -1, -1, -1)
        else:
            direct = torch.diag_embed(padded(self._direct_power(mean), aps)).to(torch.complex128)
        return direct if self.reflected is None else direct + self.reflected

    def is_sound(self, mean: Tensor) -> Tensor:
        """[B]: whether every covariance is Hermitian and positive semidefinite, to rounding."""
        if (C := self.covariance) is None:
            return torch.ones(len(mean), dtype=torch.bool, device=mean.device)
        # A covariance is often the difference of two matrices as large as the estimate's power.
        estimated = padded(mean.abs().double().square().mean(2), self.ap_antennas).sum(3)
        allowed = _ROUNDING * _trace(C) + 16 * torch.finfo(C.dtype).eps * estimated
        asymmetry = torch.view_as_real(C - C.mH).flatten(3).abs().amax(3)
        return ((asymmetry <= allowed) & (shifted_cholesky(C, allowed).info == 0)).flatten(1).all(1)

    def root(self) -> Tensor:
        """U [B, R, L, n, n] in double with U^H U the covariance, so that a white row times U is an error."""
        assert self.covariance is not None
        return semidefinite_root(self.covariance)


def complex_normals(generator: np.random.Generator, count: int, shape: torch.Size) -> Tensor:
    return torch.view_as_complex(torch.from_numpy(generator.standard_normal((count, *shape, 2)) * math.sqrt(0.5)))


def moment_matched(normals: Tensor) -> Tensor:
    """[S, R, M, N] with exactly the mean and, as far as S allows, the covariance of their distribution.

    A design exploits any chance pattern in its draws, and these two are the ones that it would find first.
    """
    count, _, antennas, transmit = normals.shape
    normals = normals - normals.mean(0)
    size = next((size for size in (antennas * transmit, transmit) if 2 * size <= count), 1)
    blocks = normals.reshape(count, -1, size).transpose(0, 1)
    factor = torch.linalg.cholesky(blocks.mH @ blocks / count, upper=True)
    return torch.linalg.solve_triangular(factor, blocks, upper=True, left=False).transpose(0, 1).reshape(normals.shape)


def coloured(model: ErrorModel, root: Tensor | None, normals: Tensor) -> Tensor:
    """Errors [B, s, R, M, N] from white `normals` [s, R, M, .], with the model's `root` if it has a covariance."""
    if root is None:
        assert model.variance is not None
        return model.variance.sqrt()[:, None] * normals
    errors = torch.einsum("srmla,brlac->bsrmlc", normals.unflatten(3, root.shape[2:4]), root)
    return unpadded(errors, model.ap_antennas)


def padded(per_antenna: Tensor, ap_antennas: tuple[int, ...]) -> Tensor:
    """[..., N] as [..., L, n], with zeros past the antennas of a smaller AP."""
    if min(ap_antennas) == max(ap_antennas):
        return per_antenna.unflatten(-1, (len(ap_antennas), -1))
    exists = _exists(ap_antennas, per_antenna.device)
    return per_antenna.new_zeros(*per_antenna.shape[:-1], *exists.shape).masked_scatter(exists, per_antenna)


def unpadded(per_ap: Tensor, ap_antennas: tuple[int, ...]) -> Tensor:
    """The inverse of `padded`."""
    if min(ap_antennas) == max(ap_antennas):
        return per_ap.flatten(-2)
    return per_ap[..., _exists(ap_antennas, per_ap.device)]


def check_error_model(given: Uncertainty, prefix: str, mean: Tensor, aps: tuple[int, ...] | None) -> ErrorModel:
    """For channels `mean` with the caller's batch axes. `aps` are the APs' antenna counts, if an option gave them."""
    batch, shape = mean.shape[:-3], mean.shape[-3:]
    if (variance := getattr(given, name := f"{prefix}variance")) is not None:
        return with_variance(name, variance, mean)
    if (covariance := getattr(given, name := f"{prefix}covariance")) is not None:
        return with_covariance(name, covariance, mean, aps)
    if (samples := getattr(given, name := f"{prefix}samples")) is None:
        return ErrorModel()
    axes = "S, E, M_e, N" if prefix else "S, K, M, N"
    samples = arrays.complex_array(name, samples, axes, mean.device)
    if samples.shape[-3:] != shape:
        raise InputError(
            f"{name} must have shape [..., {axes}] that ends in {list(shape)}, but has {list(samples.shape)}"
        )
    shape = samples.shape[-4:]
    return ErrorModel(samples=arrays.broadcast(name, samples, (*batch, *shape)).reshape(-1, *shape))


def with_variance(name: str, value: Any, mean: Tensor) -> ErrorModel:
    variance = arrays.as_tensor(name, value, mean.device)
    # NaN or Inf makes only its own instance invalid, as in the channels.
    arrays.positive(name, variance.where(variance.isfinite(), 0), mean.device, zero_allowed=True)
    return ErrorModel(variance=arrays.broadcast(name, variance.double(), mean.shape).reshape(-1, *mean.shape[-3:]))


def with_covariance(name: str, value: Any, mean: Tensor, aps: tuple[int, ...] | None) -> ErrorModel:
    axes = "K, L, n, n" if name == "covariance" else "E, L, n, n"
    C = arrays.complex_array(name, value, axes, mean.device)
    (count, rows, size), transmit = C.shape[-3:], mean.shape[-1]
    if aps is None and count * size != transmit:
        raise InputError(
            f"{name} must have shape [..., {axes}] with L n = N = {transmit}, but has {list(C.shape)}; "
            "for APs of unequal size give ap_antennas, and pad each block to the largest"
        )
    aps = aps or (size,) * count
    if (count, rows, size) != (len(aps), max(aps), max(aps)):
        raise InputError(
            f"{name} must have shape [..., {axes}] with L = {len(aps)} APs of at most n = {max(aps)} antennas, "
            f"but has {list(C.shape)}"
        )
    if min(aps) < size:
        exists = _exists(aps, C.device)
        C = C.where(exists[:, :, None] & exists[:, None], 0)
    shape = (mean.shape[-3], count, size, size)
    C = arrays.broadcast(name, C, (*mean.shape[:-3], *shape)).reshape(-1, *shape)
    return ErrorModel(covariance=C, ap_antennas=aps)


def _exists(ap_antennas: tuple[int, ...], device: torch.device) -> Tensor:
    """[L, n], bool."""
    return torch.arange(max(ap_antennas), device=device) < torch.tensor(ap_antennas, device=device)[:, None]


def _trace(C: Tensor) -> Tensor:
    return C.diagonal(dim1=-2, dim2=-1).real.double().sum(-1)
