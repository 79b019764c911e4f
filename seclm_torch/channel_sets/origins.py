"""Where the instances of a set come from: a scenario, or arrays in files or in memory."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..channels import Channels, Scenario
from ..channels.estimates import white_estimate, white_variance
from ..channels.joint_errors import JointErrors
from ..files.reader import ESTIMATE, OWN_CHANNELS, ChannelReader
from ..model.uncertainty import HOP_ERRORS
from ..support.arrays import as_tensor
from .error_keys import COVARIANCES, HOP_COVARIANCES, JOINT, VARIANCES
from .opening import ChannelFiles

_SCAN_ENTRIES = 2**22  # read at a time for the mean gain


@dataclass(frozen=True)
class Drawn:
    """The instances of a seed. With `snr_db`, each drop is scaled to that mean gain."""

    scenario: Scenario
    seed: int
    snr_db: float | None = None

    @property
    def stated(self) -> dict[str, Any]:
        return {"noise": self.scenario.noise, "ap_antennas": self.scenario.ap_antennas}

    @property
    def gain(self) -> float:
        """The factor on the power of every path, from a mean gain of 1."""
        return 10 ** ((self.snr_db or 0) / 10)

    def read(self, instances: range, dtype: torch.dtype, device: torch.device) -> Channels:
        where: dict[str, Any] = {"seed": self.seed, "first": instances.start, "dtype": dtype, "device": device}
        return self.scenario.sample(len(instances), snr_db=self.snr_db, **where)

    def portable(self, instances: range) -> "Drawn":
        return self


@dataclass(frozen=True)
class Stored:
    """Arrays by their names in `ChannelFiles` or `error_keys`, from instance `first` on. One instance serves all."""

    arrays: Mapping[str, ChannelReader | np.ndarray]
    stated: Mapping[str, Any]  # see `ChannelFiles.stated`
    first: int = 0
    gain: float = 1.0  # a factor on the power of every path
    nmse_db: float | None = None  # estimates with white errors of this size replace any that are stored
    seed: int = 0  # of those errors
    files: ChannelFiles | None = None  # where further arrays are found, until it is made portable
    tables: Mapping[str, np.ndarray] = field(default_factory=dict)  # factors on a sweep's options
    _mean_gains: dict[Any, float] = field(default_factory=dict)  # shared by the copies that `replace` makes

    @classmethod
    def of(cls, files: ChannelFiles) -> "Stored":
        return cls(files.readers, files.stated(), files=files)

    def __len__(self) -> int:
        return len(self.arrays["H"])

    @property
    def has_sized_gains(self) -> bool:
        """Whether fading is drawn from gains at a number of antennas per AP that the user gave."""
        return self.files is not None and any(reader.where.ap_antennas for reader in self.files.readers.values())

    def read(self, instances: range, dtype: torch.dtype, device: torch.device) -> Channels:
        true: dict[str, Any] = {}
        for name in (name for name in self.arrays if name.removesuffix(ESTIMATE) in OWN_CHANNELS):
            values = self._rows(name, instances).to(device)
            if self.gain != 1 and not name.startswith("H_tx"):  # the reflected path is scaled once, at its second hop
                values = values * math.sqrt(self.gain)
            true[name] = values.to(dtype).expand(len(instances), *values.shape[1:])
        estimates = {name.removesuffix(ESTIMATE): true.pop(name) for name in list(true) if name.endswith(ESTIMATE)}
        variances = {}
        if self.nmse_db is not None:
            variances = {name: white_variance(true[of], self.nmse_db) for name, of in VARIANCES.items() if of in true}
            drawing = (self.nmse_db, self.seed, instances.start)
            estimates = {name: white_estimate(name, values, *drawing) for name, values in true.items()}
        for name in VARIANCES.keys() & self.arrays.keys():
            values, shape = self._rows(name, instances).real.to(device).double(), true[VARIANCES[name]].shape
            # One value for an AP serves all its antennas.
            variances[name] = (
                (gain_of(name, self.gain) * values).repeat_interleave(shape[-1] // values.shape[-1], -1).expand(shape)
            )
        known = Channels(**true | estimates, known=None) if estimates else None
        errors = variances | self._matrices(instances, dtype, device)
        of_hops = {name: errors.pop(name) for name in HOP_ERRORS if name in errors}
        return Channels(**true, known=known, **errors, hop_errors=of_hops or None)

    def portable(self, instances: range) -> "Stored":
        """These instances alone, in memory."""
        arrays = {name: self._rows(name, instances).numpy() for name in self.arrays}
        return replace(self, arrays=arrays, first=instances.start, files=None, tables={}, _mean_gains={})

    def mean_gain(self, factors: np.ndarray, advance: Callable[[int], object] = lambda count: None) -> float:
        """The mean of `factors` [1 or B, 1 or K] x |H|^2, without `gain`, over the finite instances; 0 for none."""
        scale = factors.max(initial=0) or 1.0
        factors = factors / scale  # so that moving a level takes no second pass over a file
        key = (factors.shape, factors.astype(np.float32).tobytes())
        if key not in self._mean_gains:
            H, total, entries = self.arrays["H"], 0.0, 0
            step = max(1, _SCAN_ENTRIES // math.prod(H.shape[1:]) if isinstance(H, ChannelReader) else len(H))
            for first in range(0, len(H), step):
                instances = range(first, min(first + step, len(H)))
                gains = as_tensor("H", H[first : instances.stop]).abs().double().square()
                gains = gains * torch.from_numpy(rows_of(factors, instances))[:, :, None, None]
                gains = gains[gains.flatten(1).sum(1).isfinite()]
                total, entries = total + gains.sum().item(), entries + gains.numel()
                advance(len(instances))
            self._mean_gains[key] = total / max(1, entries)
        return float(scale * self._mean_gains[key])

    def _matrices(self, instances: range, dtype: torch.dtype, device: torch.device) -> dict[str, Any]:
        """Any covariances and joint errors, as keywords of `Channels`."""
        found: dict[str, Any] = {}
        for name in {*COVARIANCES, *HOP_COVARIANCES} & self.arrays.keys():
            values = (gain_of(name, self.gain) * self._rows(name, instances).to(device)).to(dtype)
            found[name] = values.expand(len(instances), *values.shape[1:])
        joint = {}
        for name in (name for name in self.arrays if name.startswith(JOINT)):
            values = self._rows(name, instances).to(device)
            if name.endswith("factor"):  # the errors are linear in it
                values = values * math.sqrt(self.gain)
            if name.endswith("pilot_index"):
                values = values.real.long()
            else:
                values = values.to(dtype).real if name.endswith("amplitude") else values.to(dtype)
            joint[name.removeprefix(JOINT)] = values
        return found | ({"joint_errors": JointErrors(**joint)} if joint else {})

    def _rows(self, name: str, instances: range) -> Tensor:
        array = self.arrays[name]
        part = slice(None) if len(array) == 1 else slice(instances.start - self.first, instances.stop - self.first)
        return as_tensor(name, array[part])


def gain_of(errors: str, gain: float) -> float:
    """The factor on the power of those `errors`. A reflected path is scaled once, at its second hop."""
    return 1.0 if errors.startswith("tx_") else gain


def rows_of(table: Any, instances: range) -> np.ndarray:
    """The rows for `instances` of a table that has one for each, or one for all."""
    return table if len(table) == 1 else table[instances.start : instances.stop]
