"""A flag for every row of the option table, and the values that those flags give."""

import argparse
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..channel_sets.error_keys import COVARIANCES
from ..channel_sets.file_keys import LAYOUT_KEYS
from ..channel_sets.levels import read_table, typed_table
from ..channel_sets.masks import read_mask
from ..channel_sets.opening import ChannelFiles
from ..channel_sets.set_options import COUNTED_IN, RECEIVERS, SET_OPTIONS
from ..errors import InputError
from ..model.options import Domain, Option
from .file_flags import how_to_give


def counts(text: str) -> list[int]:
    numbers = [int(part) for part in text.split(",")]
    if min(numbers) < 1:
        raise ValueError(text)
    return numbers


def count_or_name(text: str) -> int | str:
    return int(text) if text.lstrip("+-").isdecimal() else text


_FORMS: dict[Domain, dict[str, Any]] = {
    Domain.POSITIVE: {"type": float, "metavar": "VALUE"},
    Domain.NON_NEGATIVE: {"type": float, "metavar": "VALUE"},
    Domain.COUNT: {"type": int, "metavar": "COUNT"},
    Domain.WHOLE: {"type": int, "metavar": "COUNT"},
    Domain.COUNTS: {"type": counts, "metavar": "COUNTS"},
    Domain.SWITCH: {"action": "store_true"},
    Domain.MASK: {"type": count_or_name, "metavar": "COUNT|NAME"},
    Domain.RANK: {"type": int, "nargs": "?", "const": True, "metavar": "RANK"},
    Domain.UNCERTAINTY: {"action": argparse.BooleanOptionalAction},
    Domain.NAME: {},
}


def add_arguments(parser: argparse.ArgumentParser) -> dict[str, Any]:
    """Returns the groups of flags, by the options' role."""
    groups = {
        "problem": parser.add_argument_group(
            "the problem",
            "VALUES is a number, a list such as 1,2,1,1, the name of a variable in FILE, or another FILE[:VARIABLE]; "
            "an array may have a row per instance. Give a power and a noise, or --snr-db. Files from seclm generate "
            "carry their own.",
        ),
        "search": parser.add_argument_group("solving"),
    }
    for option in SET_OPTIONS.values():
        _add(groups[option.role], option, _form(option), option.help)
    _add_layouts(parser, list(LAYOUT_KEYS))
    return groups


def add_scoring_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that change a rate. A switch has three states, since a result may store it as on."""
    group = parser.add_argument_group("the threat and the levels", "VALUES is as in seclm solve.")
    own = {
        "adversary": "what listeners can do",
        "uncertainty": "average the rates over draws of the channels' errors",
        "ap_antennas": "antennas per AP, such as 4,2,2, for the blocks of a --covariance",
    }
    for option in SET_OPTIONS.values():
        if not option.scores and option.name != "ap_antennas":
            parser.set_defaults(**dict.fromkeys(option.keys))
            continue
        form = {"action": argparse.BooleanOptionalAction} if "action" in _form(option) else _form(option)
        _add(group, option, form, own.get(option.name, option.help))
    _add_layouts(parser, [name for name in LAYOUT_KEYS if SET_OPTIONS[name].scores])


def _add_layouts(parser: argparse.ArgumentParser, names: list[str]) -> None:
    meaning = "A letter for each axis of an array above, from b, k (any receiver) and l, where its sizes leave a doubt."
    group = parser.add_argument_group("the layouts of masks and levels", meaning)
    for name in names:
        group.add_argument(flag(LAYOUT_KEYS[name]), metavar="LETTERS")


def _add(group: Any, option: Option, form: dict[str, Any], meaning: str) -> None:
    if option.unit == "W":
        group, meaning = group.add_mutually_exclusive_group(), f"{meaning}, in watts"
    for key, text in zip(option.keys, (meaning, "the same in dBm"), strict=False):
        group.add_argument(flag(key), help=text.replace("%", "%%"), **form)


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def search_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in _plain(args).items() if SET_OPTIONS[name].role == "search"}


def problem_options(args: argparse.Namespace, files: ChannelFiles) -> dict[str, Any]:
    """The options that were given, with each array as a table."""
    options = {name: value for name, value in _plain(args).items() if SET_OPTIONS[name].role == "problem"}
    keys = {
        row.name: key for row in SET_OPTIONS.values() if row.per for key in row.keys if getattr(args, key) is not None
    }
    needs_aps = options.keys() & {"serving"} or any(getattr(args, key, None) for key in (*COVARIANCES, "gains"))
    if "ap_power" in keys:
        options["ap_antennas"] = _ap_antennas(args.ap_antennas, getattr(args, keys["ap_power"]), files)
    elif args.ap_antennas and not needs_aps:
        raise InputError("--ap-antennas needs --ap-power or --serving, or else --covariance or --gains")
    elif args.ap_antennas or ("serving" in options and "ap_antennas" in files.stated()):
        options["ap_antennas"] = _ap_antennas(args.ap_antennas, "", files)
    (count, users), aps = files.direct.shape[:2], len(options.get("ap_antennas", ()))
    named = set()
    if isinstance(options.get("serving"), str):
        options["serving"] = read_mask(files, args.serving, count, users, aps or None)
        named.add("serving")
    lengths = {"instance": 1, "AP": aps} | files.counts()
    for level, name in RECEIVERS.items():
        if name in files.readers and level not in keys:
            raise InputError(f"the channels of {name} need a limit on their received power: give {flag(level)}")
    for name, key in keys.items():
        option, text = SET_OPTIONS[name], getattr(args, key)
        if not (columns := lengths.get(per := option.per or "")):
            raise InputError(f"{flag(name)} needs {per}s ({how_to_give(COUNTED_IN[per])})")
        if (table := typed_table(option, key, text, columns, flag)) is None:
            table = read_table(files, option, key, text, columns)
            named.add(name)
        options[name] = table * np.ones(columns) if option.per == "AP" else table
    for name in files.side_layouts.keys() - named:
        raise InputError(f"{flag(LAYOUT_KEYS[name])} needs a variable or a file as {flag(name)}")
    for name in options:
        if SET_OPTIONS[name].surface and "H_tx" not in files.readers:
            raise InputError(f"{flag(name)} needs a surface: give its two hops with --tx-var and --rx-var")
    return options


def stored_settings(args: argparse.Namespace, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a result file. A table with a row per instance stays in its file, by name."""
    settings = {name: getattr(args, name) for name, option in SET_OPTIONS.items() if not option.per}
    for name, value in options.items():
        if SET_OPTIONS[name].per:
            value = np.squeeze(value).tolist() if len(np.atleast_2d(value)) == 1 else "per instance"
        if SET_OPTIONS[name].domain is not Domain.MASK:
            settings[name] = value
    tables = [SET_OPTIONS[name] for name in options if SET_OPTIONS[name].per and settings[name] == "per instance"]
    variables = {key: getattr(args, key) for option in tables for key in option.keys if getattr(args, key)}
    named = [name for name in LAYOUT_KEYS if name == "serving" or settings.get(name) == "per instance"]
    layouts = {LAYOUT_KEYS[name]: layout for name in named if (layout := getattr(args, LAYOUT_KEYS[name], None))}
    return settings | {"uncertainty": bool(args.uncertainty), "variables": variables | layouts}


def _form(option: Option) -> dict[str, Any]:
    if option.per:
        return {"metavar": "VALUES"}
    return {"choices": option.choices} if option.domain is Domain.CHOICE else _FORMS[option.domain]


def _plain(args: argparse.Namespace) -> dict[str, Any]:
    """The options that are no arrays, if they were given."""
    values = {name: getattr(args, name) for name, option in SET_OPTIONS.items() if not option.per}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def _ap_antennas(given: list[int] | None, limits: str, files: ChannelFiles) -> list[int]:
    """The antennas of each AP, from the flag, the file or the number of limits in a typed list."""
    transmit, stated = files.direct.shape[-1], files.stated().get("ap_antennas")
    listed = limits.count(",") + 1 if re.fullmatch(r"[-+\d.,eE\s]*", limits) else 1
    if not given and stated is None and (listed == 1 or transmit % listed):
        raise InputError(
            f"--ap-power needs to know how the {transmit} antennas fall into APs: give --ap-antennas, "
            "or a layout with an l axis"
        )
    given = given or [int(stated or transmit // listed)]
    counts = given * (transmit // given[0]) if len(given) == 1 else given
    if sum(counts) != transmit:
        raise InputError(f"--ap-antennas {','.join(map(str, given))} doesn't add up to the {transmit} antennas")
    return counts
