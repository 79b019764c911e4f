"""Keeping `seclm score` from using, unasked, a file that has changed since the result was found."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel_sets.opening import MEANINGS, PARTS, ChannelFiles
from ..errors import InputError
from ..files.reader import ESTIMATE
from ..files.results import read_field
from ..model.options import OPTIONS
from ..support.caller import warn_caller
from . import file_flags
from .option_flags import flag
from .stored_flags import recorded

if TYPE_CHECKING:
    from .rescoring import Rescoring

_COMPARED = 64  # instances of a result that has no checksums
_ROUNDING = 0.01  # of a rate, in bit/s/Hz and relative


def check(chosen: argparse.Namespace, settings: Mapping[str, Any], found: Mapping[str, str], job: "Rescoring") -> None:
    """Refuse an array that differs from its checksum, or warn if the user has `chosen` its file."""
    if not (before := recorded(settings)):
        _compare_rates(chosen, settings, job)
    named = []
    for name, checksum in before.items():
        channel = name.removesuffix(ESTIMATE)
        is_left_out = any(mark in name for part in chosen.without for mark in PARTS[part])
        if found.get(name) == checksum or (name not in found and (channel not in MEANINGS or is_left_out)):
            continue
        if channel in MEANINGS and file_flags.describes(chosen, channel):
            named += [name] * (name in found)
        elif not any(getattr(chosen, key, None) is not None for key in (name, f"{name}_dbm")):
            place, is_beside = _place(name, job)
            if chosen.file is None or not is_beside:
                remedy = "the channels' file after the result" if is_beside else f"it with {_flag(channel)}"
                raise InputError(
                    f"{name} in {place} has changed since {chosen.result} was solved on it; solve again, or to score "
                    f"on it as it is now, name {remedy}"
                )
            named.append(name)
    if named:
        warn_caller(f"scoring on other values than {chosen.result} was solved on: {', '.join(named)} changed")


def _flag(name: str) -> str:
    if name in MEANINGS:
        return file_flags.spell(name, "file")
    return flag(name)


def _place(name: str, job: "Rescoring") -> tuple[str, bool]:
    """The files of an array, and whether they are the channels' own."""
    files: ChannelFiles = job.files
    sources = (
        files.side_sources.get(name)
        or getattr(job.channels.origin, "arrays", files.readers).get(name, files.direct).sources
    )
    listed = [f"{x.path}{f' or the {len(x.paths) - 1:,} files after it' * bool(x.paths[1:])}" for x in sources]
    return " or ".join(listed), sources[0] is files.source


def _compare_rates(chosen: argparse.Namespace, settings: Mapping[str, Any], job: "Rescoring") -> None:
    """No threat changes what a user decodes, so other such rates on the same terms show that the channels differ."""
    has_other_terms = any(getattr(chosen, key) is not None for key in OPTIONS["noise"].keys)
    if has_other_terms or job.channels.errors or (settings.get("uncertainty") and not job.has_estimates):
        return
    if "scored_from" in settings or "intended_rate" not in job.result.names:
        return
    first = range(min(_COMPARED, len(job.files.direct)))
    stored, now = read_field(job.result, "intended_rate", first).numpy(), job.arrays(first)["intended_rate"]
    if not np.allclose(now, stored, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True):
        warn_caller(
            f"the users' rates differ from those in {chosen.result}, so the channels or the noise have changed since "
            "it was solved"
        )
