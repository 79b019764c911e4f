"""`read_drops`: drops from a file, such as a MATLAB workspace of the cell-free book's code."""

from typing import Any

import numpy as np

from ..channels import Drop
from ..errors import InputError
from ..files.nodes import shape_text
from ..files.source import Source
from ..support import checks
from ..support.atomic import PathLike

_NAMES = {"gains_db": "gainOverNoisedB", "correlation": "R", "serving": "D", "pilot_index": "pilotIndex"}
_LEVELS = {"pilots": "tau_p", "pilot_power": "p"}


def read_drops(
    path: PathLike,
    *,
    gains_db: str | None = None,
    correlation: str | None = None,
    serving: str | None = None,
    pilot_index: str | None = None,
    pilots: int | None = None,
    pilot_power: float | None = None,
    ap_antennas: int | None = None,
    noise: float = 1.0,
) -> Drop:
    """A batch [B] of drops from a file that is laid out as in the cell-free book's code, with any drops last.

    Args:
        path: the file, such as a saved workspace.
        gains_db: the variable [L, K] of gains in dB, by default gainOverNoisedB. It is read if there is no correlation.
        correlation: the variable [n, n, L, K] of correlation matrices with their gains, by default R.
        serving: the variable [L, K] of clusters, by default D. Without one they are the dynamic cooperation clusters.
        pilot_index: the variable [K] of pilots from 1, by default pilotIndex. Without one, pilots are assigned.
        pilots, pilot_power: by default the file's tau_p and p.
        ap_antennas: for gains without correlation matrices; by default the file's N, or 1.
        noise: in the unit of the powers. The book's gains are over the noise in mW, which makes it 1.

    Example:
        drops = seclm.read_drops("workspace.mat", pilots=10, pilot_power=100)
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    with Source(path) as source:
        return Drop.from_statistics(**_statistics(source, **given))


def _statistics(source: Source, **given: Any) -> dict[str, Any]:
    """The keywords of `Drop.from_statistics`, for those of `read_drops`. Arrays lead with the drops."""
    for keyword in _NAMES:
        if not isinstance(given[keyword], str | None):
            raise InputError(f"{keyword} must be the name of a variable, not {given[keyword]!r}")
    names = {key: given[key] or name for key, name in _NAMES.items() if given[key] or name in source.names}
    if given["gains_db"] and not given["correlation"]:
        names.pop("correlation", None)

    def number(keyword: str, name: str) -> Any:
        if given[keyword] is not None:
            return given[keyword]
        if name not in source.names or (values := source.values(name)).size != 1:
            raise InputError(f"{source.path} has no number called {name}: give {keyword}")
        value = values.real.item()
        return int(value) if float(value).is_integer() else value

    def read(keyword: str, axes: str) -> np.ndarray:
        """With the drops as the first axis. MATLAB leaves out trailing axes of length 1."""
        values, count = source.values(names[keyword]), axes.count("x") + 2
        if values.ndim > count:
            raise InputError(f"{names[keyword]} is {shape_text(values.shape)}, but must be {axes}, or that x drops")
        return np.moveaxis(values.reshape(*values.shape, *[1] * (count - values.ndim)), -1, 0)

    keywords = {keyword: number(keyword, name) for keyword, name in _LEVELS.items()}
    checks.integer("pilots", keywords["pilots"], 1)
    if "correlation" in names:
        keywords["correlation"] = links = read("correlation", "n x n x L x K").transpose(0, 4, 3, 1, 2)
        keywords["ap_antennas"] = given["ap_antennas"]
    elif "gains_db" in names:
        keywords["gains"] = links = 10 ** (read("gains_db", "L x K").transpose(0, 2, 1) / 10)
        has_count = given["ap_antennas"] is not None or "N" in source.names
        keywords["ap_antennas"] = number("ap_antennas", "N") if has_count else 1
    else:
        raise InputError(f"{source.path} holds neither R nor gainOverNoisedB: name its correlation or its gains_db")
    drops, users, aps = links.shape[:3]
    if "serving" in names:
        keywords["serving"] = mask = read("serving", "L x K").transpose(0, 2, 1)
        if mask.shape[1:] != (users, aps) or len(mask) not in (1, drops):
            raise InputError(f"{names['serving']} must be L x K = {aps} x {users}, alone or for each of {drops} drops")
    if "pilot_index" in names:
        index = read("pilot_index", "K")
        index = index.T if index.shape == (users, 1) else index  # a row vector
        if index.shape not in ((1, users), (drops, users)) or not ((index >= 1) & (index <= keywords["pilots"])).all():
            raise InputError(f"{names['pilot_index']} must give each of {users} users a pilot from 1 to the last")
        keywords["pilot_index"] = index.astype(float) - 1
    return keywords | {"noise": given["noise"]}
