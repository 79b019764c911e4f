"""Everything that `seclm solve` was asked for, ready to solve any range of the file's instances."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

from ..channel_sets.channel_set import ChannelSet, precision_of
from ..channel_sets.opening import ChannelFiles
from ..channel_sets.origins import Stored
from ..channel_sets.requirements import Requirements
from ..errors import InputError
from ..files.opener import Opener
from ..files.source import CHANNELS, Source
from ..results.solution import Solution
from ..support.progress import Progress
from ..support.tensors import check_device, map_tensors
from . import error_flags, option_flags
from .init_file import open_init, starts_of


@dataclass(frozen=True)
class Request:
    files: ChannelFiles
    channels: ChannelSet
    search: dict[str, Any]  # its "init" may be the Source of an earlier result, or a reader of precoders
    open_level: Any  # "power" or "noise", if --snr-db has yet to set it

    @property
    def count(self) -> int:
        return len(self.files.direct)

    def solve(self, chunk: range, progress: Progress = False) -> Solution:
        place = (self.channels.device, self.channels.dtype)
        starts = starts_of(self.search.get("init"), self.files, chunk)
        search = self.search | map_tensors(lambda values: values.to(*place), starts)
        return self.channels.solve(chunk, **search, progress=progress)


def make_request(args: argparse.Namespace, files: ChannelFiles, open_file: Opener) -> Request:
    options, search = option_flags.problem_options(args, files), option_flags.search_options(args)
    open_level = _open_level(args, bool(options.keys() & {"power", "ap_power"}), "noise" in options, files.source)
    if (init := open_init(args, files, open_file)) is not None:
        search["init"] = init
    check_device(args.device, "--device")
    origin = Stored.of(files)
    channels = ChannelSet.of(origin, options, precision_of(args.precision, origin), args.device)
    channels = replace(channels, requirements=Requirements(files.receivers()))
    channels = channels.with_errors(error_flags.given(args), option_flags.flag)
    if args.minimise_power:
        channels = channels.minimising("power" in options, option_flags.flag)
    return Request(files, channels, search, open_level)


def _open_level(args: argparse.Namespace, has_power: bool, has_noise: bool, source: Source) -> str | None:
    if (snr_db := args.snr_db) is None:
        if source.kind != CHANNELS and args.minimise_power and not has_noise:
            raise InputError("give --noise (watts), --noise-dbm or --snr-db")
        if source.kind != CHANNELS and not ((has_power or args.minimise_power) and has_noise):
            raise InputError("give --power and --noise (watts), or --power-dbm and --noise-dbm, or --snr-db")
        return None
    if has_power and has_noise:
        raise InputError("a power and a noise already fix the SNR: drop one of them, or --snr-db")
    if has_noise and args.minimise_power:
        raise InputError("beside a noise, --snr-db sets the power, which --minimise-power is to find: drop one of them")
    if not abs(snr_db) <= 300:
        raise InputError(f"--snr-db must be from -300 to 300, not {snr_db:g}")
    return "power" if has_noise else "noise"
