"""Which points of a sweep make up each curve or row, what that is called, and which point is its baseline."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import plots
from ..errors import InputError, unknown
from . import titles
from .config import Settings
from .tables import printable

# These tell curves apart. Other labels are the conditions under which curves are compared.
CURVE_KEYS = (
    "variant", "method", "init", "checkpoint", "backend", "fairness", "adversary", "trusted_users", "artificial_noise",
    "uncertainty", "minimise_power", "power_control", "bound", "own_objective", "constraints",
)  # fmt: skip
_NAMING_KEYS = ("variant", "method")


@dataclass(frozen=True)
class Curve:
    """`look` is for `Axes.plot`, and `members` are positions in a list of points."""

    name: str
    look: dict[str, Any]
    members: list[int]


def groups(members: Iterable[int], key: Callable[[int], Any]) -> dict[Any, list[int]]:
    found: dict[Any, list[int]] = {}
    for i in members:
        found.setdefault(key(i), []).append(i)
    return found


def varying(points: list[Settings]) -> list[str]:
    return [key for key in points[0] if len({printable(point[key]) for point in points}) > 1]


def conditions(points: list[Settings]) -> list[str]:
    """The labels that vary and don't name a curve, with the one that suits a horizontal axis first."""
    return sorted((key for key in varying(points) if key not in CURVE_KEYS), key=lambda key: key != "snr_db")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def shown(key: str, value: Any, labels: Mapping[str, str]) -> str:
    """A label's value as a reader sees it. `labels` has the user's words for methods and variants."""
    if key not in _NAMING_KEYS:
        return printable(value)
    return printable(labels.get(value, plots.title(value)))


def curves_of(points: list[Settings], keys: Iterable[str], labels: Mapping[str, str]) -> list[Curve]:
    """A curve for each combination of `keys`. Within a variant, only what varies there is named."""
    keys = [key for key in keys if key in points[0]]
    lead = next((key for key in _NAMING_KEYS if key in keys), None)
    names = {}
    for members in groups(range(len(points)), lambda i: lead == "variant" and points[i][lead]).values():
        named = [key for key in varying([points[i] for i in members]) if key in keys and key != lead]
        for i in members:
            details = [titles.setting(key, points[i][key]) for key in named if points[i][key] is not None]
            names[i] = (points[i][lead] if lead else None, *details)
    curves = []
    for place, ((own, *details), members) in enumerate(groups(range(len(points)), names.__getitem__).items()):
        usual, renamed = (", ".join([shown(lead, own, each), *details] if lead else details) for each in ({}, labels))
        name = printable(labels.get(usual, renamed))
        curves.append(Curve(name, plots.style(usual if details else own or "", place) | {"label": name}, members))
    return curves


def check_labels(labels: Mapping[str, str], curves: list[Curve], points: list[Settings]) -> None:
    """Each must rename one of `curves`, or a method or variant of `points`."""
    known = [point[key] for key in _NAMING_KEYS for point in points if key in point]
    known = list(dict.fromkeys([*known, *(curve.name for curve in curves)]))
    for name in labels:
        if name not in known and name not in map(plots.title, known):
            raise unknown("curve", name, known)


def baseline_of(point: Settings, candidates: dict[int, Settings], fixed: Iterable[str]) -> int | None:
    """The candidate that was solved under the conditions of `point`, if there is one. They agree on `fixed`."""
    differing = varying(list(candidates.values()))
    keys = [key for key in point if key not in fixed and (key in differing or key not in CURVE_KEYS)]
    # None also stands for a key that a method doesn't take, so it fits anything, but an equal value fits better.
    fitting = [i for i, other in candidates.items() if all(_fits(point[key], other[key]) for key in keys)]
    by_fit = groups(fitting, lambda i: sum(point[key] == candidates[i][key] for key in keys))
    best = by_fit[max(by_fit)] if by_fit else []
    if best[1:]:
        open_keys = ", ".join(varying([candidates[i] for i in best]))
        raise InputError(f"the baseline could be any of {len(best)} points: also give its {open_keys}")
    return best[0] if best else None


def _fits(one: Any, other: Any) -> bool:
    return one == other or one is None or other is None
