"""The settings of a result, as the defaults of the flags of `seclm score`."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..channel_sets.error_keys import COVARIANCES, ERROR_KEYS, PREFIXES, VARIANCES
from ..channel_sets.file_keys import LAYOUT_KEYS
from ..channel_sets.opening import MEANINGS, PARTS, ChannelFiles, file_and_variable
from ..channel_sets.set_options import COUNTED_IN, SET_OPTIONS
from ..errors import InputError
from ..files.opener import Opener, is_files
from ..files.reader import ESTIMATE
from ..files.source import CHANNELS
from . import file_flags
from .option_flags import flag

SCORING = tuple(name for name, option in SET_OPTIONS.items() if option.scores)
_READING = {"var": str | list, "imag": str | list, "layout": str, "conjugate": bool, "imag_file": str | list}


def fill_channels(args: argparse.Namespace, settings: Mapping[str, Any], surface: bool, open_file: Opener) -> None:
    """Say where each array is as the result does, unless flags describe that array."""
    stored = _arrays(settings)
    main = (stored.get("H") or stored.get("H_tx") or {}).get("file")
    named = args.file is not None
    if not named and main is None:
        raise InputError(f"{args.result} doesn't say where its channels are: name their file after it")
    args.file = args.file if named else _find(main, args.result)
    generated = open_file(args.file).kind == CHANNELS
    # A result that wasn't designed for the errors says nothing of which of them to use.
    used = [*stored, *(recorded(settings) if settings.get("uncertainty") else COVARIANCES)]
    if generated and not named:
        args.without += [part for part, marks in PARTS.items() if not any(m in x for m in marks for x in used)]
    if generated and not surface:
        args.without.append("surface")
    for name in MEANINGS:
        if name not in stored or file_flags.describes(args, name):
            continue
        if name.startswith("eavesdroppers") and "eavesdroppers" in args.without:
            continue
        if (where := stored[name]) is None:
            args.no_direct |= name == "H"
        elif not (generated and where["file"] == main and (named or where.get("var") == name)):
            files = {key: where[key] for key in ("file", "imag_file") if where.get(key)}
            files = {key: args.file if path == main else _find(path, args.result) for key, path in files.items()}
            file_flags.set_flags(args, name, where | files)


def fill_options(args: argparse.Namespace, settings: Mapping[str, Any], files: ChannelFiles) -> None:
    """Give the levels and the threat as the result does, unless flags do."""
    if args.uncertainty is None:  # where the truth is known, a robust design was scored on that
        drawn = "scored_from" in settings or "H" + ESTIMATE not in files.readers
        args.uncertainty = settings.get("uncertainty") is True and drawn
    for name in SCORING:
        option, value = SET_OPTIONS[name], settings.get(name)
        if value is None or any(getattr(args, key) is not None for key in option.keys):
            continue
        if not option.per:
            setattr(args, name, value)
        elif option.per not in COUNTED_IN or option.per in files.counts():
            vars(args).update(_level(args.result, name, settings, files))
    if args.noise is None and args.noise_dbm is None and "noise" not in files.stated():
        raise InputError(f"{args.result} doesn't store the noise power: give --noise or --noise-dbm")
    keys = [key for key in ERROR_KEYS if key in args and args.uncertainty]
    keys = [key for key in keys if "eavesdroppers" in files.readers or not key.startswith("eavesdropper")]
    for prefix in PREFIXES:  # what is given of a channel's errors replaces all that is stored of them
        own = [key for key in ERROR_KEYS if key.startswith((f"{prefix}variance", f"{prefix}covariance"))]
        if any(getattr(args, key) is not None for key in own if key in VARIANCES | COVARIANCES):
            keys = [key for key in keys if key not in own]
    for key in (key for key in keys if getattr(args, key) is None):
        is_named = key in VARIANCES | COVARIANCES and isinstance(settings.get(key), str)
        setattr(args, key, _find_side(settings[key], args.result, files) if is_named else settings.get(key))
    if args.ap_antennas is None and any(getattr(args, key) for key in COVARIANCES):
        args.ap_antennas = _counts(settings.get("ap_antennas"), files.direct.shape[-1])
    if args.outage_rate is None:
        args.outage_rate = settings.get("outage_rate")


def recorded(settings: Mapping[str, Any]) -> dict[str, str]:
    """The checksums of what the result was found on. Results of older releases and of `save_result` have none."""
    return settings["checksums"] if isinstance(settings.get("checksums"), dict) else {}


def _level(result: Path, name: str, settings: Mapping[str, Any], files: ChannelFiles) -> dict[str, Any]:
    """A flag's key and text, and those of any layout."""
    values = settings[name] if isinstance(settings[name], list) else [settings[name]]
    if values and all(isinstance(each, int | float) for each in values):
        return {name: ",".join(map(repr, values))}
    variables = settings.get("variables")
    for key in SET_OPTIONS[name].keys:
        if isinstance(variables, dict) and isinstance(variables.get(key), str):
            if isinstance(layout := variables.get(LAYOUT_KEYS[name]), str):
                files.side_layouts.setdefault(name, layout)
            return {key: _find_side(variables[key], result, files), LAYOUT_KEYS[name]: files.side_layouts.get(name)}
    raise InputError(f"{result} doesn't store its {name}, which differs between instances: give {flag(name)} NAME")


def _counts(stored: Any, transmit: int) -> list[int] | None:
    """The APs of the solve, if they are unequal. The covariances' own shape tells equal ones."""
    is_sound = isinstance(stored, list) and all(isinstance(each, int) for each in stored) and sum(stored) == transmit
    return stored if is_sound and len(set(stored)) > 1 else None


def _arrays(settings: Mapping[str, Any]) -> dict[str, Any]:
    """How each array was read. `save_result` stores whatever its caller likes under this name."""

    def is_sound(where: Any) -> bool:
        known = isinstance(where, dict) and is_files(where.get("file"))
        return known and all(where.get(key) is None or isinstance(where[key], kind) for key, kind in _READING.items())

    stored = settings.get("channels")
    if isinstance(stored, dict) and all(where is None or is_sound(where) for where in stored.values()):
        return stored
    return {}


def _places(name: str, result: Path) -> list[Path]:
    """A stored path is relative to where the solve ran, and files are often moved together with their result."""
    return [Path(name), result.parent / name, result.parent / Path(name).name]


def _find(name: Any, result: Path) -> Any:
    if isinstance(name, list):
        return [_find(each, result) for each in name]
    for path in _places(name, result):
        if path.is_file():
            return str(path)
    raise InputError(f"{result} was solved on {name}, which isn't there: name the channels' file")


def _find_side(text: str, result: Path, files: ChannelFiles) -> str:
    """A variable as it is, and FILE[:VARIABLE] with the file where it is now."""
    if not any(reader.source.has(text) for reader in files.readers.values()):
        for file, var in file_and_variable(text):
            for path in filter(Opener().exists, map(str, _places(file, result) if file else [])):
                return f"{path}:{var}" if var else path
    return text
