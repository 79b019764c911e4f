"""What a run leaves in its folder after each epoch: the model, the curves, and its identity inside the resume point."""

import csv
import io
import pickle
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from seclm_torch import plots
from seclm_torch.errors import InputError
from seclm_torch.learned import checkpoint
from seclm_torch.support.atomic import atomic_write

MODEL, RESUME, TABLE, CURVES = "model.safetensors", "resume.ckpt", "metrics.csv", "curves"


class ResumeWriter(TorchCheckpointIO):
    """Writes the resume point as our other files are written: whole or not at all, and named in an error."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()  # torch.save would turn a full disk into a RuntimeError
        torch.save(checkpoint, content)
        with atomic_write(path) as temporary:
            temporary.write_bytes(content.getbuffer())


class Record(Callback):
    """Keeps a row of metrics for each epoch; row 0 is before training.

    `settings` is all that defines the run. The resume point has the format `version` of its network.
    """

    def __init__(self, folder: Path, settings: dict[str, Any], version: int) -> None:
        self.folder, self.settings, self.version = folder, settings, version
        self.rows: list[dict[str, float]] = []

    def state_dict(self) -> dict[str, Any]:
        return {"version": self.version, "settings": self.settings, "rows": self.rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows = state_dict["rows"]

    def on_sanity_check_end(self, trainer: Trainer, pl_module: Any) -> None:
        if not self.rows:
            self._add_row(trainer, 0)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._add_row(trainer, trainer.current_epoch + 1)
        if trainer.is_global_zero:
            checkpoint.save(pl_module.network, self.folder / MODEL)
            self._write_table()

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        if trainer.is_global_zero:
            self._draw()

    def check_same_run(self, stored: dict[str, Any]) -> None:
        changes = [f"{key} was {stored.get(key)}" for key, value in self.settings.items() if stored.get(key) != value]
        if changes:
            raise InputError(f"--resume needs the settings of the first command, but {', '.join(changes)}")

    def _add_row(self, trainer: Trainer, epoch: int) -> None:
        metrics = {name: float(value) for name, value in trainer.callback_metrics.items()}
        self.rows.append({"epoch": epoch, "step": trainer.global_step, **metrics})

    def _write_table(self) -> None:
        with atomic_write(self.folder / TABLE) as temporary, temporary.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(self.rows[-1]))
            writer.writeheader()
            writer.writerows({name: f"{value:.7g}" for name, value in row.items()} for row in self.rows)

    def _draw(self) -> None:
        canvas, (axes,) = plots.figure(panel=(7, 5))
        names = [name for name in self.rows[-1] if name.startswith("share: ")]
        for index, name in enumerate(names):
            look = plots.style(name.removeprefix("share: "), index)
            look["markevery"] = 0.1
            plots.curve(axes, [row["step"] for row in self.rows], [100 * row[name] for row in self.rows], **look)
        axes.set(xlabel="Step", ylabel="Share of the solver's secrecy sum (%)")
        plots.legend(canvas, 2)
        plots.save(canvas, self.folder / CURVES)


def read_resume_point(folder: Path) -> tuple[int, dict[str, Any]]:
    """Its version and its run's settings. One that is missing, damaged or newer is refused."""
    path = folder / RESUME
    if not path.is_file():
        raise InputError(f"there is nothing to resume: {path} appears after the first epoch; drop --resume")
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)["callbacks"][Record.__qualname__]
        version, settings = int(state["version"]), dict(state["settings"])
    except (pickle.UnpicklingError, EOFError, LookupError, OSError, RuntimeError, TypeError, ValueError):
        version, settings = 0, {}
    if version < 1:
        raise InputError(f"can't resume from {path}: it is damaged or not from this command")
    if version > (newest := checkpoint.VERSION):
        raise InputError(f"can't resume from {path}: its version {version} is newer than this release's {newest}")
    return version, settings
