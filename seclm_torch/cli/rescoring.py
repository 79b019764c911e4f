"""Everything that `seclm score` was asked for, ready to score any range of the result's instances."""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from ..channel_sets.channel_set import ChannelSet, precision_of
from ..channel_sets.opening import ChannelFiles
from ..channel_sets.origins import Stored
from ..channel_sets.requirements import Requirements
from ..channel_sets.scoring import Design
from ..errors import InputError
from ..files.reader import ESTIMATE
from ..files.result_files import SLACK, field_names, rate_arrays, read_field
from ..files.source import Source
from ..status import Status
from ..support.tensors import check_device, map_tensors
from . import error_flags, option_flags

_STALE = ("outage", "received_power")  # and the slacks: they belong to levels that may have changed


@dataclass(frozen=True)
class Rescoring:
    result: Source
    files: ChannelFiles
    channels: ChannelSet
    has_estimates: bool

    def arrays(self, chunk: range) -> dict[str, np.ndarray]:
        """The result's arrays for these instances, with new rates and slacks."""
        names = [name for name in field_names(self.result) if name not in _STALE and not name.startswith(SLACK)]
        stored = {name: read_field(self.result, name, chunk) for name in names}
        invalid = stored["status"] == Status.INVALID_INPUT
        design = Design(stored["V"], stored.get("artificial_noise"), stored.get("scattering"), invalid)
        design = map_tensors(lambda each: each.to(self.channels.device), design)
        rates = self.channels.score(chunk, design)
        slacks, received = self.channels.slacks(chunk, design, rates)
        stored["status"] = stored["status"].masked_fill(~rates.secrecy_sum.isfinite().cpu(), Status.INVALID_INPUT)
        stored |= {SLACK + name: each for name, each in slacks.items()}
        stored |= {} if received is None else {"received_power": received}
        return {name: each.numpy(force=True) for name, each in stored.items()} | rate_arrays(rates)

    def describe(self) -> str:
        options = self.channels.options
        listeners = "outside eavesdroppers alone" if options.get("trusted_users") else "all listeners"
        where = "the true channels" if self.has_estimates else "these channels"
        if self.channels.errors:
            where = f"draws of the errors around {'the estimates' if self.has_estimates else where}"
        adversary = options.get("adversary", "single")
        return f"scoring on {where}, against {listeners} ({adversary}), at {self.channels.describe_levels(power=False)}"


def make_rescoring(args: argparse.Namespace, result: Source, files: ChannelFiles) -> Rescoring:
    (count, users, _, transmit), has_hops = files.direct.shape, "H_tx" in files.readers
    for name in ("V", "status"):
        result.array(name)
    designed = [result.array("V").shape[0], *read_field(result, "V", range(0)).shape[1:3]]
    if designed != [count, users, transmit]:
        raise InputError(f"{result.path} has B, K, N = {designed}, but the channels have {[count, users, transmit]}")
    if has_hops != ("scattering" in result.names):
        problem = "no surface, so drop its hops" if has_hops else "a surface: give its hops with --tx-var and --rx-var"
        raise InputError(f"{result.path} has {problem}")
    check_device(args.device, "--device")
    origin = Stored.of(files)
    channels = ChannelSet.of(origin, option_flags.problem_options(args, files), precision_of(None, origin), args.device)
    channels = replace(channels, requirements=Requirements(files.receivers()))
    channels = channels.with_errors(error_flags.given(args), option_flags.flag)
    return Rescoring(result, files, channels, "H" + ESTIMATE in files.readers)
