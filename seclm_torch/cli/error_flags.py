"""The flags that go with --uncertainty, and --outage-rate."""

import argparse
from typing import Any

from ..channel_sets.error_keys import COVARIANCES, ERROR_KEYS, VARIANCES
from ..errors import InputError
from .option_flags import flag

KEYS = (*ERROR_KEYS, "outage_rate")


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser, *, designs: bool = True) -> None:
    group = parser.add_argument_group("with --uncertainty", "Generated files with estimates carry their errors.")
    for key, meaning in ERROR_KEYS.items():
        form: dict[str, Any] = {"type": int, "metavar": "SEED" if key == "draw_seed" else "COUNT"}
        if key in VARIANCES:
            form = {"type": number_or_name, "metavar": "VALUE|NAME"}
        elif key in COVARIANCES:
            form = {"metavar": "NAME"}
        elif key.endswith("conjugate"):
            form = {"action": "store_true", "default": None}
        elif key.endswith("layout"):
            form = {"metavar": "LETTERS"}
        if designs or key != "design_draws":
            group.add_argument(flag(key), help=meaning, **form)
    meaning = "report how often a secrecy rate is below this, for all users or each; also without --uncertainty"
    group.add_argument("--outage-rate", metavar="RATES", type=numbers, help=meaning)


def given(args: argparse.Namespace) -> dict[str, Any]:
    values = {key: value for key in KEYS if (value := getattr(args, key, None)) is not None}
    for key in ERROR_KEYS:
        if key in values and not args.uncertainty:
            raise InputError(f"{flag(key)} needs --uncertainty")
    return values if args.uncertainty is None else values | {"uncertainty": args.uncertainty}
