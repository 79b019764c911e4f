"""A flag for every row of the option table, and the values that those flags give."""

import argparse
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..channel_sets.masks import read_mask
from ..channel_sets.opening import ChannelFiles
from ..errors import InputError
from ..files.nodes import shape_text
from ..files.source import Source
from ..model.options import OPTIONS, Domain, Option
from ..support.units import watts


def counts(text: str) -> list[int]:
    numbers = [int(part) for part in text.split(",")]
    if min(numbers) < 1:
        raise ValueError(text)
    return numbers


def count_or_name(text: str) -> int | str:
    return text if text[:1].isalpha() else int(text)


_FORMS: dict[Domain, dict[str, Any]] = {
    Domain.POSITIVE: {"type": float, "metavar": "VALUE"},
    Domain.NON_NEGATIVE: {"type": float, "metavar": "VALUE"},
    Domain.COUNT: {"type": int, "metavar": "COUNT"},
    Domain.WHOLE: {"type": int, "metavar": "COUNT"},
    Domain.COUNTS: {"type": counts, "metavar": "COUNTS"},
    Domain.SWITCH: {"action": "store_true"},
    Domain.MASK: {"type": count_or_name, "metavar": "COUNT|NAME"},
    Domain.RANK: {"type": int, "nargs": "?", "const": True, "metavar": "RANK"},
    Domain.UNCERTAINTY: {"action": "store_true"},
    Domain.NAME: {},
}


def add_arguments(parser: argparse.ArgumentParser) -> dict[str, Any]:
    """Returns the groups of flags, by the options' role."""
    groups = {
        "problem": parser.add_argument_group(
            "the problem",
            "VALUES is a number, a list such as 1,2,1,1, or the name of a variable in FILE, which may have a row per "
            "instance. Give a power and a noise, or --snr-db. Files from seclm generate carry their own.",
        ),
        "search": parser.add_argument_group("solving"),
    }
    for option in OPTIONS.values():
        _add(groups[option.role], option, _form(option), option.help)
    return groups


def add_scoring_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that change a rate. A switch has three states, since a result may store it as on."""
    group = parser.add_argument_group("the threat and the levels", "VALUES is as in seclm solve.")
    own = {"adversary": "what listeners can do", "uncertainty": "average the rates over draws of the channels' errors"}
    for option in OPTIONS.values():
        if not option.scores:
            parser.set_defaults(**dict.fromkeys(option.keys))
            continue
        form = {"action": argparse.BooleanOptionalAction} if "action" in _form(option) else _form(option)
        _add(group, option, form, own.get(option.name, option.help))


def _add(group: Any, option: Option, form: dict[str, Any], meaning: str) -> None:
    if option.unit == "W":
        group, meaning = group.add_mutually_exclusive_group(), f"{meaning}, in watts"
    for key, text in zip(option.keys, (meaning, "the same in dBm"), strict=False):
        group.add_argument(flag(key), help=text.replace("%", "%%"), **form)


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def search_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in _plain(args).items() if OPTIONS[name].role == "search"}


def problem_options(args: argparse.Namespace, files: ChannelFiles) -> dict[str, Any]:
    """The options that were given, with each array as a table."""
    options = {name: value for name, value in _plain(args).items() if OPTIONS[name].role == "problem"}
    arrays = {
        name: given for name, option in OPTIONS.items() if option.per and (given := _given(args, option, files.source))
    }
    if "ap_power" in arrays:
        options["ap_antennas"] = _ap_antennas(args.ap_antennas, *arrays["ap_power"], files)
    elif args.ap_antennas and "serving" not in options:
        raise InputError("--ap-antennas needs --ap-power or --serving")
    elif args.ap_antennas or ("serving" in options and "ap_antennas" in files.stated()):
        options["ap_antennas"] = _ap_antennas(args.ap_antennas, np.ones(1), False, files)
    count, users = files.direct.shape[:2]
    if isinstance(options.get("serving"), str):
        options["serving"] = read_mask(
            files.source, args.serving, count, users, len(options.get("ap_antennas", ())) or None
        )
    listeners = files.readers["eavesdroppers"].shape[1] if "eavesdroppers" in files.readers else 0
    lengths = {"instance": 1, "user": users, "AP": len(options.get("ap_antennas", ())), "eavesdropper": listeners}
    for name, given in arrays.items():
        per = OPTIONS[name].per or ""
        if per == "eavesdropper" and not listeners:
            raise InputError(f"{flag(name)} needs eavesdroppers (--eavesdropper-var, --eavesdropper-layout)")
        table = _table(flag(name), *given, count, lengths[per], "" if per == "instance" else per)
        options[name] = table * np.ones(lengths[per]) if per == "AP" else table
    for name in options:
        if OPTIONS[name].surface and "H_tx" not in files.readers:
            raise InputError(f"{flag(name)} needs a surface: give its two hops with --tx-var and --rx-var")
    return options


def stored_settings(args: argparse.Namespace, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a result file. A table with a row per instance stays in the channels' file, by name."""
    settings = {name: getattr(args, name) for name, option in OPTIONS.items() if not option.per}
    for name, value in options.items():
        if OPTIONS[name].per:
            value = np.squeeze(value).tolist() if len(np.atleast_2d(value)) == 1 else "per instance"
        if OPTIONS[name].domain is not Domain.MASK:
            settings[name] = value
    tables = [OPTIONS[name] for name in options if OPTIONS[name].per and settings[name] == "per instance"]
    variables = {key: getattr(args, key) for option in tables for key in option.keys if getattr(args, key)}
    return settings | {"variables": variables}


def _form(option: Option) -> dict[str, Any]:
    if option.per:
        return {"metavar": "VALUES"}
    return {"choices": option.choices} if option.domain is Domain.CHOICE else _FORMS[option.domain]


def _plain(args: argparse.Namespace) -> dict[str, Any]:
    """The options that are no arrays, if they were given."""
    values = {name: getattr(args, name) for name, option in OPTIONS.items() if not option.per}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def _given(args: argparse.Namespace, option: Option, source: Source) -> tuple[np.ndarray, bool] | None:
    """A flag's linear values, and whether they were typed rather than named. None if it is absent."""
    key = next((key for key in option.keys if getattr(args, key) is not None), None)
    if key is None:
        return None
    text, in_dbm, zero_allowed = getattr(args, key), key != option.name, option.domain is Domain.NON_NEGATIVE
    try:
        values, typed = np.array([float(part) for part in text.split(",")]), True
    except ValueError:
        if not text[:1].isalpha():
            raise InputError(f"{flag(key)} takes numbers with no unit, such as 0.2 or 1,2,1, not {text!r}") from None
        values, typed = source.values(text), False
    if np.iscomplexobj(values):
        raise InputError(f"{flag(key)} must be real, but {text} is complex")
    values = watts(values) if in_dbm else values.astype(float)
    if not ((values < math.inf) & (values >= 0 if zero_allowed else values > 0)).all():
        wanted = "finite" if in_dbm else "non-negative and finite" if zero_allowed else "positive and finite"
        hint = f" (for dBm, use {flag(key)}-dbm)" if not in_dbm and option.unit == "W" and (values < 0).any() else ""
        raise InputError(f"{flag(key)} must be {wanted}, but {text if typed else f'some of {text}'} is not{hint}")
    return values, typed


def _table(name: str, values: np.ndarray, typed: bool, count: int, columns: int, column: str) -> np.ndarray:
    """`values` as [1 or count, 1 or columns]. A typed list is a row, and a variable's orientation settles a tie."""
    if values.size == 1:
        return values.reshape(1, 1)
    if values.shape == (count, columns):
        return values
    is_vector = values.size == max(values.shape)
    is_row = is_vector and values.size == columns
    is_column = is_vector and values.size == count and not typed
    if is_row and is_column:
        if values.ndim != 2:
            raise InputError(
                f"{name} could be per instance or per {column}: store it as {count} x 1 or as 1 x {columns}"
            )
        return values
    if is_row or is_column:
        return values.reshape((1, -1) if is_row else (-1, 1))
    choices = ["one value", *([f"one per {column} ({columns})"] if column else [])]
    choices += [] if typed else [f"a row per instance ({count})"]
    raise InputError(f"{name} has {shape_text(values.shape)} values, but takes {' or '.join(choices)}")


def _ap_antennas(given: list[int] | None, limits: np.ndarray, typed: bool, files: ChannelFiles) -> list[int]:
    """The antennas of each AP, from the flag, the file or the number of limits."""
    transmit, stated = files.direct.shape[-1], files.stated().get("ap_antennas")
    if not given and stated is None and (not typed or limits.size == 1 or transmit % limits.size):
        raise InputError(
            f"--ap-power needs to know how the {transmit} antennas fall into APs: give --ap-antennas, "
            "or a layout with an l axis"
        )
    given = given or [int(stated or transmit // limits.size)]
    pools = given * (transmit // given[0]) if len(given) == 1 else given
    if sum(pools) != transmit:
        raise InputError(f"--ap-antennas {','.join(map(str, given))} doesn't add up to the {transmit} antennas")
    return pools
