"""Write channels of the paper's scenario, a preset, or a variant of either, to a file."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import seclm_torch as seclm

from ..channel_sets.error_keys import COVARIANCES, JOINT, JOINT_LAYOUTS, VARIANCES
from ..errors import InputError
from ..files.reader import ESTIMATE, OWN_CHANNELS
from ..files.source import CHANNELS
from ..files.writer import Arrays, check_destination, write_own
from ..support.caller import warn_caller
from ..support.sizes import CHUNK_BYTES, check_size
from ..support.units import watts
from .console import progress, say

if TYPE_CHECKING:
    from ..channels import Channels, Scenario

_DEFAULT_SNR_DB = 15.0


def point(text: str) -> tuple[float, float]:
    x, y = map(float, text.split(","))
    return x, y


def counts(text: str) -> int | tuple[int, ...]:
    return tuple(map(int, text.split(","))) if "," in text else int(text)


def numbers(text: str) -> float | tuple[float, ...]:
    return tuple(map(float, text.split(","))) if "," in text else float(text)


def number_or_none(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def count_or_none(text: str) -> int | None:
    return None if text.lower() == "none" else int(text)


def name_or_none(text: str) -> str | None:
    return None if text.lower() == "none" else text


# The fields of Scenario, which can't be asked for them without importing torch: (type, default shown, help).
SCENARIO_FLAGS: dict[str, tuple[Any, Any, str]] = {
    "users": (int, 4, "K"),
    "user_antennas": (int, 2, "M"),
    "aps": (int, 4, "access points, L"),
    "ap_antennas": (int, 2, "antennas per AP"),
    "area_side": (float, 500, "side of the square in which users fall, in metres"),
    "ap_side": (float, 300, "side of the square that the APs span"),
    "ap_positions": (point, None, "one x,y per AP, in place of that square"),
    "random_aps": (bool, False, "drop the APs anywhere in the area, anew in every instance"),
    "wrap_around": (bool, False, "join opposite edges of the area"),
    "ap_height": (float, 10, "in metres"),
    "user_height": (float, 1.5, "in metres"),
    "cluster_radius": (float, None, "users fall within this distance of one random point"),
    "user_correlation": (float, 0, "between the users' fading, from 0 to 1"),
    "path_loss_db": (float, 30.5, "at 1 m"),
    "path_loss_exponent": (float, 3.67, "of the distance"),
    "shadowing_db": (float, 0, "standard deviation"),
    "shadowing_distance": (number_or_none, None, "between users, that halves the correlation of their shadowing"),
    "angular_spread_deg": (float, 15, "standard deviation, in azimuth"),
    "elevation_spread_deg": (number_or_none, None, "the same in elevation; without it, links count as horizontal"),
    "rician_k_db": (number_or_none, None, "add a line of sight, with this power over that of the scattering"),
    "rician_k_slope": (float, 0, "its fall with the link's length, in dB per metre"),
    "spacing": (float, 0.5, "between antennas, in wavelengths"),
    "noise_dbm": (float, -96, "with --power, --power-dbm or --pilots"),
    "surface_elements": (counts, 32, "elements of every surface, or of each, such as 64,32"),
    "surface_position": (point, (0, 0), "x,y"),
    "surface_height": (float, 5, "in metres"),
    "reflected_db": (number_or_none, -10, "reflected over direct power, or none for the plain path loss"),
    "surface_positions": (point, None, "one x,y for each of several surfaces"),
    "surface_azimuth_deg": (numbers, None, "where every surface faces, or each, such as 0,90; inwards by default"),
    "surface_transmits": (bool, False, "a STAR surface, with two ports to an element; solve it with --group-size 2"),
    "physical_surface": (bool, False, "use a physical link budget for the hops, in place of --reflected-db"),
    "surface_path_loss_db": (float, 38.47, "of each physical hop at 1 m"),
    "surface_path_loss_exponent": (float, 2, "of the length of each physical hop"),
    "surface_rician_k_db": (float, 10, "line-of-sight over scattered power on each physical hop"),
    "element_gain_db": (number_or_none, None, "a physical element's gain at broadside; that of its area by default"),
    "direct_db": (float, 0, "gain on every direct path; -inf blocks them"),
    "blockage_probability": (float, 0, "that a direct link is blocked"),
    "blockage_db": (float, 30, "the loss of a blocked link"),
    "eavesdroppers": (int, 0, "outside listeners, E"),
    "eavesdropper_antennas": (int, 1, "M_e"),
    "nmse_db": (float, None, "also store estimates with this error, which seclm solve designs on"),
    "pilots": (count_or_none, None, "or store MMSE estimates from this many orthogonal uplink pilots"),
    "pilot_power_dbm": (float, 20, "of each user"),
    "eavesdropper_nmse_db": (number_or_none, None, "for their links alone; by default --nmse-db, or 0 with --pilots"),
    "hide_eavesdroppers": (name_or_none, None, "keep their 'channels', or 'positions' too, from the transmitter"),
    "eavesdropper_positions": (point, None, "one x,y per eavesdropper, in place of random ones"),
    "spoofed_users": (int, None, "the users, counted from 0, whose pilots the first eavesdroppers send"),
    "spoofing_power_dbm": (float, 20, "of each spoofer"),
    "spoofer_distance": (number_or_none, None, "from its victim, in metres"),
}
_LISTENER_FLAGS = ("eavesdroppers", "eavesdropper_positions", "spoofed_users")  # each gives their number
_LIST_FLAGS = ("ap_positions", "surface_positions", "eavesdropper_positions", "spoofed_users")
_MOST_HOP_BYTES = 2**30  # of the covariances of the hops' errors, which grow with the square of the elements


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "seclm generate --out FILE [--count B] [--snr-db DB | --power P] [--seed S] [options]"
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the .npz or .mat file to write")
    parser.add_argument("--count", metavar="B", type=int, default=1000, help="instances (1000)")
    parser.add_argument("--seed", metavar="S", type=int, default=0, help="instance i of a seed is always the same (0)")
    level = parser.add_mutually_exclusive_group()
    level.add_argument(
        "--snr-db", metavar="DB", type=float, help="scale each drop to this SNR at power = noise = 1 (15)"
    )
    level.add_argument("--power", metavar="P", type=float, help="keep physical gains, and store this power in watts")
    level.add_argument("--power-dbm", metavar="P", type=float, help="the same in dBm")
    parser.add_argument("--precision", choices=("single", "double"), default="single", help="(single)")
    meaning = "store only the variances of any estimates' errors, which is far smaller"
    parser.add_argument("--without", choices=("covariance",), help=meaning)
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    group = parser.add_argument_group("the scenario", "Positions are in metres from the centre of the area.")
    group.add_argument(
        "--preset", metavar="NAME", help="cell-free-book: start from its settings, not the defaults shown"
    )
    group.add_argument("--surface", action="store_true", help="add a surface; each of its flags implies this")
    for name, (convert, default, meaning) in SCENARIO_FLAGS.items():
        flag = f"--{name.replace('_', '-')}"
        if convert is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, default=argparse.SUPPRESS, help=meaning)
            continue
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        group.add_argument(
            flag,
            type=convert,
            nargs="+" if name in _LIST_FLAGS else None,
            default=argparse.SUPPRESS,
            metavar={int: "COUNT", counts: "COUNT", count_or_none: "COUNT", point: "X,Y"}.get(convert, "VALUE"),
            help=meaning if default is None else f"{meaning} ({shown})",
        )


def run(args: argparse.Namespace) -> None:
    import torch

    if args.count < 1:
        raise InputError(f"--count must be at least 1, not {args.count}")
    check_size("instances", args.count)
    scenario = _scenario(args)
    levels = _levels(args, scenario)
    dtype = torch.complex64 if args.precision == "single" else torch.complex128

    hops_fit = bool(args.without) or _hop_covariances_fit(scenario, args.count, dtype)

    def sample(count: int, first: int) -> Arrays:
        channels = scenario.sample(count, snr_db=levels.get("snr_db"), seed=args.seed, first=first, dtype=dtype)
        of_hops = _hop_errors(channels, covariances=hops_fit and not args.without)
        return {**_arrays(channels), **({} if args.without else _matrices(channels)), **of_hops}

    def checked_sizes() -> tuple[Arrays, list[int]]:
        empty = sample(0, 0)
        sizes = [math.prod(values.shape[1:]) * values.itemsize for values in empty.values()]
        check_destination(args.out, [args.count * size for size in sizes])
        return empty, sizes

    try:
        empty, sizes = checked_sizes()
    except InputError as error:
        args.without = "covariance"
        empty, sizes = checked_sizes()
        warn_caller(f"only the errors' variances are stored, as with --without covariance, since {error}")
    step = 1 << max(0, (CHUNK_BYTES // 16 // sum(sizes)).bit_length() - 1)  # a power of two wastes no draws

    def pieces() -> Iterator[Arrays]:
        with progress("drawing", args.count, hidden=args.quiet) as bar:
            for first in range(0, args.count, step):
                yield sample(min(step, args.count - first), first)
                bar.update(min(step, args.count - first))

    settings = {"scenario": asdict(scenario), "seed": args.seed}
    write_own(args.out, CHANNELS, pieces(), settings, ap_antennas=scenario.ap_antennas, **levels)
    shapes = ", ".join(f"{name} {[args.count, *values.shape[1:]]}" for name, values in empty.items())
    say(f"wrote {args.out}: {shapes}; power {levels['power']:.4g}, noise {levels['noise']:.4g}")


def _scenario(args: argparse.Namespace) -> "Scenario":
    from ..channels.deployment import SURFACE_SETTINGS
    from ..channels.presets import preset_settings

    given = {name: value for name, value in vars(args).items() if name in SCENARIO_FLAGS}
    if "eavesdropper_antennas" in given and not any(map(given.get, _LISTENER_FLAGS)):
        raise InputError("--eavesdropper-antennas needs --eavesdroppers")
    if "ap_positions" in given:
        if "ap_side" in given:
            raise InputError("give either --ap-positions or --ap-side, not both")
        given.setdefault("aps", len(given["ap_positions"]))
    given["surface"] = args.surface or any(given.get(name, False) is not False for name in SURFACE_SETTINGS)
    scenario = seclm.Scenario(**preset_settings(args.preset, given))
    # Scenario can't tell these from its defaults.
    if "ap_side" in given and scenario.random_aps:
        raise InputError("give either --random-aps or --ap-side, not both")
    if "pilot_power_dbm" in given and scenario.pilots is None:
        raise InputError("--pilot-power-dbm needs --pilots")
    if "spoofing_power_dbm" in given and not scenario.spoofers:
        raise InputError("--spoofing-power-dbm needs --spoofed-users")
    return scenario


def _levels(args: argparse.Namespace, scenario: "Scenario") -> dict[str, float]:
    """The power and the noise that the file carries, and its SNR if it is scaled to one."""
    power = args.power if args.power_dbm is None else float(watts(args.power_dbm))
    if power is None:
        if "noise_dbm" in vars(args) and scenario.pilots is None:
            raise InputError(
                "--noise-dbm needs --power, --power-dbm or --pilots; at a given SNR, power and noise are 1"
            )
        return {"power": 1.0, "noise": 1.0, "snr_db": _DEFAULT_SNR_DB if args.snr_db is None else args.snr_db}
    if not 0 < power < math.inf:
        raise InputError(f"the power must be positive and finite, not {power:g} W")
    return {"power": power, "noise": scenario.noise}


def _matrices(channels: "Channels") -> Arrays:
    """The covariances of the errors and, where pilots are shared, what draws them all together."""
    if channels.known is None:
        return {}
    tensors = {name: getattr(channels, name) for name in COVARIANCES}
    tensors |= {JOINT + name: getattr(channels.joint_errors, name, None) for name in JOINT_LAYOUTS}
    return {name: tensor.numpy(force=True) for name, tensor in tensors.items() if tensor is not None}


def _hop_errors(channels: "Channels", *, covariances: bool) -> Arrays:
    """The variances of the errors of any surface's hops, and perhaps their `covariances` over the elements."""
    if channels.errors is None:
        return {}
    tensors = channels.errors["drops"].of_hops(channels.H.dtype, channels.H.device, covariances=False)
    return {
        name: each.numpy(force=True) for name, each in (tensors | (channels.hop_errors if covariances else {})).items()
    }


def _hop_covariances_fit(scenario: "Scenario", count: int, dtype: Any) -> bool:
    size = count * sum(math.prod(each.shape[1:]) for each in scenario.sample(0).hop_errors.values()) * dtype.itemsize
    if size > _MOST_HOP_BYTES:
        warn_caller(
            f"of the hops' errors only the variances are stored, since their covariances take {size / 1e9:.1f} GB"
        )
    return size <= _MOST_HOP_BYTES


def _arrays(channels: "Channels") -> Arrays:
    tensors = {name: getattr(channels, name) for name in OWN_CHANNELS}
    tensors |= {name + ESTIMATE: getattr(channels.known, name, None) for name in OWN_CHANNELS}
    tensors |= {name: getattr(channels, name, None) for name in VARIANCES}
    return {name: tensor.numpy() for name, tensor in tensors.items() if tensor is not None}
