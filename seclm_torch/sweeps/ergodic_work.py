"""A point with `fadings`, checked and made into a task."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..channel_sets.channel_set import PRECISIONS
from ..channel_sets.origins import Drawn
from ..channel_sets.requirements import Requirements
from ..channel_sets.set_options import RECEIVER_AXES, SET_OPTIONS
from ..channels import Drop
from ..ergodic import read_drops
from ..ergodic.schemes import SCHEMES
from ..errors import InputError, unknown
from ..model.options import METHODS
from ..support import checks
from ..support.sizes import check_size
from ..version import __version__
from .config import Settings, is_scheme
from .ergodic_task import CLUSTERS, ErgodicTask
from .keys import OBJECT_KEYS, SCHEME_KEYS, section
from .keywords import problem_options, search_options
from .own_objects import unwrapped
from .point_requirements import receiver_counts
from .sources import InputFiles

DEFAULT_DROPS = 10
_DESIGN_FADINGS = 500
_REPORT_DRAWS = 16  # a solve's own report is of no use here, where the true channels score its design
_FOR_ALL = (
    "instances", "seed", "chunk", "precision", "snr_db", "nmse_db", "method", "fadings", "bound", "prelog", "serving",
    "scenario", "drops",
)  # fmt: skip
_FOR_SCORING = ("weights", "adversary", "trusted_users")
_NOISES = ("noise", "eavesdropper_noise")
_FOR_TUNING = (*_FOR_SCORING, "eavesdropper_noise", "leakage_weight")
_FOR_SOLVING = ("settings", "design_draws", "data", *OBJECT_KEYS)
_NOT_PER_FADING = ("init", "history", "group_size", "phase_bits", "ap_antennas")


def stored_drops(settings: Settings, inputs: InputFiles, opened: dict[str, Drop]) -> Drop | None:
    """Those of the table [drops], if there is one. `opened` keeps them for the other points."""
    if not (table := section(settings, "drops")):
        return None
    if "path" not in table:
        raise InputError("[drops] needs a path")
    for key in settings:
        if key.startswith("scenario.") or key in ("snr_db", "nmse_db"):
            raise InputError(f"give either [drops] or {key}, not both")
    if (name := repr(table)) not in opened:
        opened[name] = read_drops(inputs.path("drops.path", table.pop("path")), **table)
    return opened[name]


def ergodic_task(settings: Settings, drops: Drawn | Drop, asked: Requirements, device: str) -> ErgodicTask:
    method = settings["method"]
    if type(method) is str and method not in (*SCHEMES, *METHODS):
        raise unknown("method", method, [*SCHEMES, *METHODS])
    scheme = is_scheme(settings)
    _check_keys(settings, scheme)
    if isinstance(drops, Drawn) and "snr_db" in settings:
        drops = replace(drops, snr_db=checks.number_between("snr_db", settings["snr_db"], -300, 300))
    fadings = checks.integer("fadings", settings["fadings"], 1)
    check_size("draws", fadings)
    if (precision := settings.get("precision", "single")) not in PRECISIONS:
        raise unknown("precision", precision, PRECISIONS)
    task = ErgodicTask(
        version=__version__,
        drops=drops,
        dtype=PRECISIONS[precision],
        device=device,
        seed=checks.integer("seed", settings.get("seed", 0), 0),
        fadings=fadings,
        design_fadings=checks.integer("design_fadings", settings.get("design_fadings", _DESIGN_FADINGS), 1),
        serving=_serving(settings.get("serving")),
        requirements=asked,
        scheme=unwrapped(method) if scheme else None,
        design={},
        scoring={},
        noises={},
    )
    links = task.first_drop().links
    lengths = {
        kind: links[of].channel_shape[0]
        for kind, of in [("user", "H"), ("eavesdropper", "eavesdroppers")]
        if of in links
    }
    lengths |= receiver_counts(asked)
    options = problem_options({key: value for key, value in settings.items() if key != "serving"}, lengths, False)
    if not options.keys() & {"ap_power", "power"} and (scheme or "snr_db" not in settings):
        raise InputError(f"the power is missing: give ap_power or ap_power_dbm{'' if scheme else ', power or snr_db'}")
    unbatched = {name: value[0] if isinstance(value, np.ndarray) else value for name, value in options.items()}
    scoring = {"bound": settings.get("bound", "hardening"), "prelog": settings.get("prelog", 1.0), "weights": None}
    scoring |= {name: unbatched[name] for name in _FOR_SCORING if name in options}
    task = replace(
        task,
        design=_fitting(settings, unbatched) if scheme else _solving(settings, options),
        scoring=scoring,
        noises={name: unbatched[name] for name in _NOISES if name in options},
    )
    task.check()
    return task


def _check_keys(settings: Settings, scheme: bool) -> None:
    if scheme:
        names, own = ["ap_power", "noise", *_FOR_TUNING], list(SCHEME_KEYS)
    else:
        names, own = [name for name in SET_OPTIONS if name not in _NOT_PER_FADING], list(_FOR_SOLVING)
    known = {*_FOR_ALL, *own, *(key for name in names for key in SET_OPTIONS[name].keys)}
    for key in settings:
        table = key.removeprefix("file.").partition(".")[0]
        if table not in known or (key.startswith("file.") and table not in RECEIVER_AXES):
            raise InputError(f"with fadings, the method {settings['method']} has no {key}")


def _serving(value: Any) -> str | int | None:
    if value in (None, CLUSTERS):
        return value
    return checks.integer(f"with fadings, serving, if not {CLUSTERS!r} or 'none',", value, 1)


def _fitting(settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `precode`."""
    if (control := settings.get("power_control", "fractional")) not in ("fractional", "own"):
        return options | {"power_control": control, "bound": settings.get("bound")}
    if "leakage_weight" in options:
        raise InputError("leakage_weight needs a power_control that tunes: sum, proportional or max-min")
    return {name: value for name, value in options.items() if name not in _FOR_TUNING} | {"power_control": control}


def _solving(settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `solve`."""
    if "design_draws" in settings and "uncertainty" not in settings:
        raise InputError("design_draws needs uncertainty = true")
    keywords = options | search_options(settings, surface=False)
    if checks.switch("uncertainty", keywords.pop("uncertainty", False)):
        keywords["uncertainty"] = {"draws": _REPORT_DRAWS, "design_draws": settings.get("design_draws")}
    return keywords
