"""Keeping `seclm score` from using, unasked, a file that has changed since the result was found."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel_sets.opening import MEANINGS, PARTS
from ..errors import InputError
from ..files.reader import ESTIMATE
from ..files.result_files import read_field
from ..files.source import Source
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
    changed = [name for name in before if found.get(name) != before[name] and _matters(name, chosen, name in found)]
    for name in changed:
        array, sources = name.removesuffix(ESTIMATE), _sources(name, job)
        is_beside = sources[0] is job.files.source
        if (is_beside and chosen.file) or (array in MEANINGS and file_flags.describes(chosen, array)):
            continue
        listed = " or ".join(f"{each.path}{' and the other files' * bool(each.paths[1:])}" for each in sources)
        own_flag = file_flags.spell(array, "file") if array in MEANINGS else flag(array)
        remedy = "the channels' file after the result" if is_beside else f"it with {own_flag}"
        raise InputError(
            f"{name} in {listed} has changed since {chosen.result} was solved on it; solve again, or to score on it "
            f"as it is now, name {remedy}"
        )
    if changed:
        warn_caller(f"scoring on other values than {chosen.result} was solved on: {', '.join(changed)} changed")


def _matters(name: str, chosen: argparse.Namespace, is_read: bool) -> bool:
    """A level or an error that the user replaced doesn't, nor does an array that is left out or not needed."""
    if (array := name.removesuffix(ESTIMATE)) not in MEANINGS:
        return is_read and all(getattr(chosen, key, None) is None for key in (name, f"{name}_dbm"))
    is_left_out = any(mark in name for part in chosen.without for mark in PARTS[part])
    return is_read or not (is_left_out or any(file_flags.describes(chosen, each) for each in (array, "H")))


def _sources(name: str, job: "Rescoring") -> list[Source]:
    reader = getattr(job.channels.origin, "arrays", {}).get(name, job.files.direct)
    return job.files.side_sources.get(name) or reader.sources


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
