"""Files of mean gains rather than channels: telling them, and drawing Rayleigh fading around them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

UNITS = ("db", "linear", "no")  # the last says that real numbers are channels after all
DEFAULT_FADINGS = 100
_GAIN_NAME = re.compile(r"gain|beta|path_?loss|db$", re.IGNORECASE)
_WEAK_DB = -10  # no real channel has only entries below this


def look_like_gains(name: str, letters: str, first_instance: Callable[[], np.ndarray]) -> bool:
    """Of real numbers: they are named so, are one for each link, or are all far below 0."""
    if _GAIN_NAME.search(name.partition("(")[0]) or ("l" in letters and "n" not in letters):
        return True
    values = first_instance().real
    return values.size > 1 and bool((values < _WEAK_DB).all())


@dataclass(frozen=True)
class Fading:
    """`count` independent Rayleigh fadings of every stored instance, with `antennas` for each of its gains."""

    in_db: bool
    count: int
    antennas: int
    seed: tuple[int, ...]

    def draw(self, gains_of: Callable[[int, int], np.ndarray], start: int, stop: int) -> np.ndarray:
        """Instances `start` to `stop` [B, K, M, N], each the same in whatever range it is read."""
        first = start // self.count
        gains = gains_of(first, -(-stop // self.count)).real
        if not self.in_db and (gains < 0).any():
            raise InputError("linear gains can't be negative; for decibels, give --gains db")
        with np.errstate(over="ignore"):
            deviations = np.sqrt((10 ** (gains / 10) if self.in_db else gains) / 2).repeat(self.antennas, -1)
        values = np.empty((stop - start, *deviations.shape[1:]), np.result_type(gains.dtype, np.complex64))
        for instance in range(start, stop):
            drop, fading = divmod(instance, self.count)
            normal = np.random.default_rng([*self.seed, drop, fading]).standard_normal((*values.shape[1:], 2))
            values[instance - start] = deviations[drop - first] * normal.view(complex)[..., 0]
        return values
