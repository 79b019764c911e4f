"""A sweep's folder: its manifest, and one file per finished chunk."""

import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.atomic import atomic_write
from ..support.caller import warn_caller

FORMAT = 2  # added columns and a status; `with_derived` fills in what a chunk of format 1 lacks
_EARLIER_RELEASES = ("0.1.0", "0.2.0", "0.3.0")
MANIFEST = "sweep.json"
OUTPUTS = ("chunks", "summary.csv", "results.csv", "timing.csv", "cdf.csv")

SHIPPED_CHECKPOINT = "the default checkpoint"  # among the checksums; it is part of a release, as the code is
METHOD_STATE = "the values used by the method"  # likewise, before its name; older folders lack it
Columns = dict[str, np.ndarray]  # each leads with the instance axis


class Folder:
    """The manifest lists the points, each with its labels, settings, instances, chunk size and input checksums."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def manifest(self) -> dict[str, Any]:
        path = self.path / MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["format"] <= FORMAT:
                return {key: manifest[key] for key in ("seclm_torch", "points")}
        except OSError as error:
            raise InputError(f"{self.path} isn't a sweep's folder: {MANIFEST}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged, or isn't a sweep's manifest") from None
        raise InputError(f"{path} has format {manifest['format']}, newer than {FORMAT}: upgrade seclm-torch")

    def claim(self, points: list[dict[str, Any]], version: str) -> None:
        """Start the folder for these points, or check that it was started for the same ones."""
        # Outputs follow their manifest, so looking for them first can't mistake a sweep that is just starting.
        outputs = [name for name in OUTPUTS if (self.path / name).exists()]
        if (self.path / MANIFEST).exists():
            return self._check_same(points, version)
        if outputs:
            raise InputError(f"{self.path} holds {outputs[0]} but no {MANIFEST}: choose another folder")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"can't make the folder {self.path}: {error.strerror}") from None
        manifest = {"format": FORMAT, "seclm_torch": version, "points": points}
        try:
            with atomic_write(self.path / MANIFEST, exclusive=True) as temporary:
                temporary.write_text(json.dumps(manifest, indent=1))
        except FileExistsError:  # another sweep was quicker
            self._check_same(points, version)

    def has(self, point: int, first: int) -> bool:
        """Whether the chunk is there. One that a power cut or a copy left short counts as missing."""
        return zipfile.is_zipfile(self._chunk(point, first))

    def save(self, point: int, first: int, columns: dict[str, Any]) -> None:
        path = self._chunk(point, first)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            np.savez(file, **columns)

    def chunks(self, point: int, entry: dict[str, Any]) -> Iterator[Columns]:
        """The finished chunks of the manifest's `entry`, in order."""
        for first in range(0, entry["instances"], entry["chunk"]):
            if self.has(point, first):
                path = self._chunk(point, first)
                try:
                    with np.load(path, allow_pickle=False) as stored:
                        columns = dict(stored)
                    yield {"instance": first + np.arange(len(columns["status"])), **columns}
                except (OSError, ValueError, KeyError, zipfile.BadZipFile):
                    raise InputError(f"{path} is damaged: delete it and run the sweep again") from None

    def _chunk(self, point: int, first: int) -> Path:
        return self.path / "chunks" / f"{point:05}" / f"{first:010}.npz"

    def _check_same(self, points: list[dict[str, Any]], version: str) -> None:
        manifest = self.manifest()
        same_release = manifest["seclm_torch"] == version
        stored, given = ({name for each in side for name in each["checksums"]} for side in (manifest["points"], points))
        unrecorded = sorted(name for name in given - stored if name.startswith(METHOD_STATE))
        may_change = (*unrecorded, *[SHIPPED_CHECKPOINT] * (not same_release))
        if difference := _difference(manifest["points"], points, may_change):
            raise InputError(f"{self.path} holds a sweep with another config ({difference}): choose another folder")
        if unrecorded:
            warn_caller(f"{self.path} has no record of {unrecorded[0]}: if they have changed, choose another folder")
        firsts = (
            (i, first) for i, entry in enumerate(points) for first in range(0, entry["instances"], entry["chunk"])
        )
        if same_release or all(self.has(*chunk) for chunk in firsts):
            return
        started = f"{self.path} was started by seclm-torch {manifest['seclm_torch']}, and this is {version}"
        if manifest["seclm_torch"] not in _EARLIER_RELEASES:
            raise InputError(f"{started}: finish it with that version, or choose another folder")
        warn_caller(f"{started}: its results will mix both. For those of one, choose another folder")


def _difference(stored: list[dict[str, Any]], given: list[dict[str, Any]], may_change: tuple[str, ...]) -> str | None:
    if len(stored) != len(given):
        return f"it has {len(stored)} points, not {len(given)}"
    for old, new in zip(stored, given, strict=True):
        for part in ("settings", "labels"):
            for key in old[part] | new[part]:
                if (before := old[part].get(key, "unset")) != (now := new[part].get(key, "unset")):
                    return f"{key} was {before!r}, and is now {now!r}"
        for name, checksum in new["checksums"].items():
            if old["checksums"].get(name) != checksum and name not in may_change:
                return f"the contents of {name!r} have changed"
        if old | {"checksums": None} != new | {"checksums": None}:
            return "its instances are cut into other chunks"
    return None
