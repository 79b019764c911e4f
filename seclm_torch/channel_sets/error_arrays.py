"""Opening the arrays that describe the errors of stored channels: variances, covariances and joint errors."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..files.layouts import COVARIANCE
from ..files.location import Location
from ..files.reader import ESTIMATE, OWN_CHANNELS, ChannelReader
from ..files.source import CHANNELS
from ..files.tools import BOOK_ESTIMATE
from ..support import checks
from .error_keys import COVARIANCES, JOINT, JOINT_LAYOUTS, VARIANCES
from .opening import ChannelFiles, opened
from .origins import Stored

Spell = Callable[[str], str]
_BOOK_COVARIANCE, _BOOK_LAYOUT, _OWN_LAYOUT = "C", "nnlk", "bklnn"


def own_errors(origin: Stored, prefix: str) -> list[str]:
    """The variance and the covariance that a generated file has of the estimates in use."""
    files, channel = _files(origin), VARIANCES[f"{prefix}variance"]
    if files.source.kind != CHANNELS or channel + ESTIMATE not in origin.arrays:
        return []
    kinds = ("variance",) if "covariance" in files.without else ("variance", "covariance")
    return [prefix + kind for kind in kinds if prefix + kind in files.source.names]


def book_covariance(origin: Stored) -> str | None:
    """The variable of the covariances, if the channels are all the estimates in a cell-free book's workspace."""
    direct = _files(origin).direct
    is_estimate = direct.var == BOOK_ESTIMATE and _is_as_in_book(direct)
    return _BOOK_COVARIANCE if is_estimate and _BOOK_COVARIANCE in direct.source.names else None


def open_variance(
    origin: Stored, name: str, text: str, given: Mapping[str, Any], spell: Spell
) -> ChannelReader | float:
    """By default in its channel's layout. An axis that it lacks is broadcast, and a single value is just a number."""
    channel, layout_key = _files(origin).readers[VARIANCES[name]], spell(f"{name}_layout")
    where = _files(origin).locate(spell(name), text, channel)
    matrices = f"for covariance matrices, give {spell(name.replace('variance', 'covariance'))}"
    array = where.source.array(str(where.var)) if where.var else None
    if array and array.dtype.kind == "c":
        raise InputError(f"{spell(name)} must be real, but {text} is complex; {matrices}")
    layout = given.get(f"{name}_layout")
    if array and array.size == 1:
        if not where.source.paths[1:]:
            return where.source.values(str(where.var)).item()
        layout = layout or "b" * max(1, len(array.shape))
    letters = channel.letters if layout is None else layout
    axes = OWN_CHANNELS[VARIANCES[name]]
    if not isinstance(letters, str) or "c" in letters:
        *others, last = ["b", *axes, *["l"] * ("n" in axes)]
        letters_of = f"{', '.join(others)} and {last}"
        raise InputError(f"give {layout_key}: a letter for each axis of {text}, from {letters_of}")
    try:
        reader = _open(origin, name, replace(where, layout=letters, gains="no", delays="no"), axes, spell)
    except InputError as error:
        raise InputError(f"{error}; {layout_key} gives the axes of the variance, and {matrices}") from None
    if not reader.is_real:
        raise InputError(f"{spell(name)} must be real, but {text} is complex; {matrices}")
    wanted = [len(origin), *channel.shape[1:]]
    fits = [size in (1, full) for size, full in zip(reader.shape, wanted, strict=True)]
    if "l" in reader.layout.letters and "n" not in reader.layout.letters:  # one value for each AP
        stated = origin.stated.get("ap_antennas")
        fits[-1] = reader.shape[-1] * stated == wanted[-1] if stated else wanted[-1] % reader.shape[-1] == 0
    if not all(fits):
        raise InputError(
            f"{spell(name)} {text}, read as {reader.letters}, has the shape {list(reader.shape)}, which doesn't "
            f"broadcast to its channels' {wanted}; {layout_key} gives its axes"
        )
    return reader


def open_covariance(origin: Stored, name: str, text: str, given: Mapping[str, Any], spell: Spell) -> ChannelReader:
    """[1 or B, 1 or K, L, n, n]"""
    channel, layout_key = _files(origin).readers[COVARIANCES[name]], spell(f"{name}_layout")
    where = _files(origin).locate(spell(name), text, channel)
    usual = _OWN_LAYOUT if where.source.kind == CHANNELS else _BOOK_LAYOUT if _is_as_in_book(channel) else None
    if (layout := given.get(f"{name}_layout") or usual) is None:
        raise InputError(
            f"give {layout_key}: a letter for each axis of {text}, from b, k, l and n twice, such as {_BOOK_LAYOUT}"
        )
    conjugate = checks.switch(spell(f"{name}_conjugate"), given.get(f"{name}_conjugate") or False)
    reader = _open(origin, name, replace(where, layout=layout, conjugate=conjugate), COVARIANCE, spell)
    (count, receivers, aps, rows, columns), transmit = reader.shape, channel.shape[-1]
    fits = count in (1, len(origin)) and receivers in (1, channel.shape[1]) and rows == columns
    if not (fits and aps <= transmit <= aps * rows):  # APs of unequal size are padded
        raise InputError(
            f"{spell(name)} {text}, read as {reader.letters}, has B, K, L, n, n = {list(reader.shape)}, but its "
            f"channels have B, K, L n = {[len(origin), channel.shape[1], transmit]}; {layout_key} gives its axes"
        )
    _files(origin).check_batch(spell(name), reader)
    if where.source.kind != CHANNELS:
        _files(origin).notes.append(f"{name}: {text}, read as {reader.letters}: {aps} APs of {rows}")
    return reader


def open_hop_covariance(origin: Stored, name: str, text: str, given: Mapping[str, Any], spell: Spell) -> ChannelReader:
    """A generated file's [B, L or K or E, S, r, r]."""
    files = _files(origin)
    where = Location(files.source, text, _OWN_LAYOUT, files_as=files.direct.where.files_as)
    return ChannelReader(where, COVARIANCE, listeners="eavesdropper" in name)


def open_joint(origin: Stored) -> dict[str, ChannelReader]:
    """What a generated file has for drawing all errors together."""
    files, readers = _files(origin), {}
    for field, layout in JOINT_LAYOUTS.items():
        if files.source.kind == CHANNELS and (name := JOINT + field) in files.source.names:
            where = Location(files.source, name, layout, files_as=files.direct.where.files_as)
            readers[name] = ChannelReader(where, layout[1:].replace("nn", "nj"), listeners="eavesdropper" in name)
    return readers


def _files(origin: Stored) -> ChannelFiles:
    assert origin.files is not None
    return origin.files


def _is_as_in_book(reader: ChannelReader) -> bool:
    return reader.letters == "nbk" and reader.conjugate


def _open(origin: Stored, name: str, where: Location, axes: str, spell: Spell) -> ChannelReader:
    files = _files(origin)

    def spelt(message: str) -> str:
        return files.spell_side(message, spell(name), spell(f"{name}_layout"), where)

    reader = opened(where, axes, name.startswith("eavesdropper"), spelt)
    reader.follow(files.direct)
    return reader
