"""A caller's function in place of one of the book's schemes. It is called as `solve` calls a precoder."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..model.context import asked_by
from ..support import arrays


class OwnScheme:
    """No dataclass, so that nothing looks for a batch axis inside the caller's function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.asked = function, asked_by(function)

    def directions(self, rows: Tensor, antennas: int, listeners: int, drop: dict[str, Tensor]) -> Tensor:
        """[F, K, M, L, n], as `schemes.directions` gives for the same `rows`.

        `drop` has the covariance, gains, serving and limits of `Network`. There are so many `listeners` outside.
        """
        (fadings, _, aps, size), users = rows.shape, len(drop["serving"])
        # The function's APs have equal limits that sum to 1.
        power, own = aps * drop["limits"], users * antennas
        amplitude = power.sqrt().to(rows.dtype)[:, None]
        channels, covariance = (rows * amplitude).flatten(2), drop["covariance"][:own:antennas]

        def each_fading(values: Tensor) -> Tensor:
            return values.expand(fadings, *values.shape)

        context = {
            "gains": each_fading((drop["gains"] * power).to(rows.real.dtype)),
            "covariance": each_fading((covariance * power[:, None, None]).to(rows.dtype)) if covariance.any() else None,
            "serving": each_fading(drop["serving"]),
            "eavesdroppers": channels[:, own:].unflatten(1, (listeners, -1)) if listeners else None,
            "ap_antennas": (size,) * aps,
            "ap_power": each_fading(torch.full_like(power, 1 / aps, dtype=rows.real.dtype)),
        }
        H = channels[:, :own].unflatten(1, (users, antennas))
        with torch.no_grad():
            answer = self.function(H, **{name: context[name] for name in self.asked})
        V = arrays.complex_array("the precoder's result", answer, "K, N, M", rows.device).detach().to(rows.dtype)
        if V.shape != H.mT.shape:
            raise InputError(f"the precoder must return shape {list(H.mT.shape)}, not {list(V.shape)}")
        return (V.mH.unflatten(3, (aps, size)) * amplitude).where(drop["serving"][:, None, :, None], 0)
