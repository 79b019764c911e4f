"""Power, noise and weights: their flags, their values per instance, and the SNR that they give."""

import argparse
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.nodes import shape_text
from ..files.source import CHANNELS, Source
from .sources import Sources


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "power, noise and priorities",
        "VALUES is a number, a list such as 1,2,1,1, or the name of a variable in FILE, which may have a row per "
        "instance. Give a power and a noise, or --snr-db. Files from seclm generate carry their own.",
    )

    def add(target: Any, flag: str, meaning: str) -> None:
        target.add_argument(f"--{flag}", metavar="VALUES", help=f"{meaning}, in watts")
        target.add_argument(f"--{flag}-dbm", metavar="VALUES", help="the same in dBm")

    power = group.add_mutually_exclusive_group()
    add(power, "power", "the total transmit power")
    add(power, "ap-power", "the limit of each AP, in place of a total")
    group.add_argument(
        "--ap-antennas",
        metavar="COUNTS",
        type=antenna_counts,
        help="antennas per AP, such as 2 or 4,2,2, if the layout has no l axis",
    )
    add(group.add_mutually_exclusive_group(), "noise", "the noise power, for all users or each")
    add(group.add_mutually_exclusive_group(), "eavesdropper-noise", "their noise power, if not the users'")
    group.add_argument(
        "--snr-db",
        metavar="DB",
        type=float,
        help="power x the file's mean gain / noise; sets the noise, or the power if the noise is given",
    )
    group.add_argument("--weights", metavar="VALUES", help="the priority of each user")


def antenna_counts(text: str) -> list[int]:
    counts = [int(part) for part in text.split(",")]
    if min(counts) < 1:
        raise ValueError(text)
    return counts


def watts(dbm: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.power(10.0, (np.asarray(dbm, float) - 30) / 10)


@dataclass(frozen=True)
class Levels:
    """Tables with one row or one per instance, and one column or one per AP, user or eavesdropper."""

    power: np.ndarray
    noise: np.ndarray
    eavesdropper_noise: np.ndarray | None
    weights: np.ndarray | None
    ap_antennas: list[int] | None  # None for a total power
    open_level: str | None  # "power" or "noise", if --snr-db has yet to set it

    def keywords(self, chunk: range) -> dict[str, Any]:
        """The arguments of `solve` for the instances in `chunk`."""
        tables = {"noise": self.noise, "eavesdropper_noise": self.eavesdropper_noise, "weights": self.weights}
        keywords: dict[str, Any] = {name: _rows(table, chunk) for name, table in tables.items() if table is not None}
        power = _rows(self.power, chunk)
        if self.ap_antennas is None:
            return keywords | {"power": power[:, 0]}
        return keywords | {"ap_power": power, "ap_antennas": self.ap_antennas}

    def snr(self, H: np.ndarray, chunk: range) -> np.ndarray:
        """[B]: total power x mean gain / noise, averaged over the users."""
        with np.errstate(all="ignore"):
            gain = np.square(np.abs(H), dtype=np.float64).mean((2, 3))
            return _rows(self.power, chunk).sum(1) * (gain / _rows(self.noise, chunk)).mean(1)

    def raised(self, db: float) -> "Levels":
        """With the open level moved so that the SNR rises by `db`."""
        factor = 10 ** (db / 10)
        if self.open_level == "power":
            return replace(self, power=self.power * factor, open_level=None)
        return replace(self, noise=self.noise / factor, open_level=None)

    def settings(self) -> dict[str, Any]:
        """The values for the result file; a table with a row per instance stays in the channels' file."""
        power = "power" if self.ap_antennas is None else "ap_power"
        tables = {power: self.power, "noise": self.noise, "eavesdropper_noise": self.eavesdropper_noise}
        return {
            name: table.squeeze().tolist() if len(table) == 1 else "per instance"
            for name, table in (tables | {"weights": self.weights}).items()
            if table is not None
        } | {"ap_antennas": self.ap_antennas}


def _rows(table: np.ndarray, chunk: range) -> np.ndarray:
    return table if len(table) == 1 else table[chunk.start : chunk.stop]


def read_levels(args: argparse.Namespace, sources: Sources) -> Levels:
    source = sources.direct.source
    count, users = sources.direct.shape[:2]

    def table(flag: str, columns: int, column: str) -> np.ndarray | None:
        given = _given(args, flag, source)
        return None if given is None else _table(flag, *given, count, columns, column)

    ap_antennas = _ap_antennas(args, sources)
    if ap_antennas is None:
        power = table("power", 1, "")
    else:
        limits = table("ap-power", len(ap_antennas), "AP")
        power = None if limits is None else limits * np.ones(len(ap_antennas))
    noise = table("noise", users, "user")
    open_level = _open_level(args.snr_db, power is not None, noise is not None, source)
    listeners = sources.true["eavesdroppers"].shape[1] if "eavesdroppers" in sources.true else None
    if listeners is None and _given(args, "eavesdropper-noise", source):
        raise InputError("--eavesdropper-noise needs eavesdroppers (--eavesdropper-var, --eavesdropper-layout)")

    def default(name: str) -> np.ndarray:
        return source.values(name).reshape(1, 1) if source.kind == CHANNELS else np.ones((1, 1))

    return Levels(
        default("power") if power is None else power,
        default("noise") if noise is None else noise,
        table("eavesdropper-noise", listeners or 1, "eavesdropper"),
        table("weights", users, "user"),
        ap_antennas,
        open_level,
    )


def _open_level(snr_db: float | None, has_power: bool, has_noise: bool, source: Source) -> str | None:
    if snr_db is None:
        if source.kind != CHANNELS and not (has_power and has_noise):
            raise InputError("give --power and --noise (watts), or --power-dbm and --noise-dbm, or --snr-db")
        return None
    if has_power and has_noise:
        raise InputError("a power and a noise already fix the SNR: drop one of them, or --snr-db")
    if not abs(snr_db) <= 300:
        raise InputError(f"--snr-db must be from -300 to 300, not {snr_db:g}")
    return "power" if has_noise else "noise"


def _given(args: argparse.Namespace, flag: str, source: Source) -> tuple[np.ndarray, bool] | None:
    """A flag's linear values, and whether they were typed rather than named. None if it is absent."""
    name = flag.replace("-", "_")
    in_dbm = getattr(args, f"{name}_dbm", None) is not None
    flag, text = (f"{flag}-dbm", getattr(args, f"{name}_dbm")) if in_dbm else (flag, getattr(args, name))
    if text is None:
        return None
    try:
        values, typed = np.array([float(part) for part in text.split(",")]), True
    except ValueError:
        if not text[:1].isalpha():
            raise InputError(f"--{flag} takes numbers with no unit, such as 0.2 or 1,2,1, not {text!r}") from None
        values, typed = source.values(text), False
    if np.iscomplexobj(values):
        raise InputError(f"--{flag} must be real, but {text} is complex")
    values = watts(values) if in_dbm else values.astype(float)
    allowed = (values < math.inf) & (values >= 0 if flag == "weights" else values > 0)
    if not allowed.all():
        wanted = "finite" if in_dbm else "non-negative and finite" if flag == "weights" else "positive and finite"
        hint = f" (for dBm, use --{flag}-dbm)" if not in_dbm and flag != "weights" and (values < 0).any() else ""
        raise InputError(f"--{flag} must be {wanted}, but {text if typed else f'some of {text}'} is not{hint}")
    return values, typed


def _table(flag: str, values: np.ndarray, typed: bool, count: int, columns: int, column: str) -> np.ndarray:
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
                f"--{flag} could be per instance or per {column}: store it as {count} x 1 or as 1 x {columns}"
            )
        return values
    if is_row or is_column:
        return values.reshape((1, -1) if is_row else (-1, 1))
    choices = ["one value", *([f"one per {column} ({columns})"] if column else [])]
    choices += [] if typed else [f"a row per instance ({count})"]
    raise InputError(f"--{flag} has {shape_text(values.shape)} values, but takes {' or '.join(choices)}")


def _ap_antennas(args: argparse.Namespace, sources: Sources) -> list[int] | None:
    """The antennas of each AP, from the flag, the layout or the number of limits. None for a total power."""
    given = _given(args, "ap-power", sources.direct.source)
    if given is None:
        if args.ap_antennas:
            raise InputError("--ap-antennas needs --ap-power")
        return None
    (limits, typed), transmit = given, sources.direct.shape[-1]
    counts = args.ap_antennas or [sources.antennas_per_ap]
    if counts == [None]:
        if not typed or limits.size == 1 or transmit % limits.size:
            raise InputError(
                f"--ap-power needs to know how the {transmit} antennas fall into APs: give --ap-antennas, "
                "or a layout with an l axis"
            )
        counts = [transmit // limits.size]
    groups = counts * (transmit // counts[0]) if len(counts) == 1 else counts
    if sum(groups) != transmit:
        raise InputError(f"--ap-antennas {','.join(map(str, counts))} doesn't add up to the {transmit} antennas")
    return groups
