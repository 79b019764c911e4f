"""One training run, from parsed flags to a folder of results."""

import argparse
import hashlib
import logging
import math
import warnings
from contextlib import ExitStack
from dataclasses import asdict, fields
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import Tensor

from seclm_torch.channel_sets.channel_set import ChannelSet, precision_of
from seclm_torch.channel_sets.opening import PARTS, ChannelFiles
from seclm_torch.channel_sets.origins import Stored
from seclm_torch.cli import file_flags
from seclm_torch.cli.console import say
from seclm_torch.errors import InputError
from seclm_torch.learned import checkpoint
from seclm_torch.support import arrays
from seclm_torch.support.atomic import check_output
from seclm_torch.support.devices import refuse_mps
from seclm_torch.support.toml import read_toml
from seclm_torch.support.units import units_warning

from .config import DRAWING_KEYS, Config, make_config
from .data import DrawnChannels, GivenChannels
from .module import SecrecyTraining
from .record import MODEL, RESUME, Record, ResumeWriter, read_resume_point

_FILE_FLAGS = ("var", "layout", "conjugate", "imag", "imag_file", "power", "noise", "snr_db")


def train(args: argparse.Namespace) -> None:
    _quieten_lightning()
    _refuse_a_used_folder(args)
    version, stored = read_resume_point(args.out) if args.resume else (None, {})
    config, network = _config_and_network(args, version, stored)
    H = _file_channels(args)
    data = DrawnChannels(config) if H is None else GivenChannels(config, H)
    checksum = None if H is None else hashlib.sha256(H.contiguous().numpy().data).hexdigest()[:16]
    record = Record(args.out, config.settings() | {"the checksum of the scaled channels": checksum}, config.version)
    if args.resume:
        record.check_same_run(stored)
    trainer = _trainer(args, config, record)
    args.out.mkdir(parents=True, exist_ok=True)
    check_output(args.out / MODEL)
    resume = args.out / RESUME if args.resume else None
    try:
        trainer.fit(SecrecyTraining(network, config), datamodule=data, ckpt_path=resume, weights_only=True)
    except SystemExit:  # how Lightning ends on Ctrl-C and SIGTERM
        if trainer.is_global_zero and (args.out / RESUME).exists():
            say("to go on from the last finished epoch, repeat the command with --resume")
        raise KeyboardInterrupt from None
    if trainer.is_global_zero:
        before, after = record.rows[0]["share"], record.rows[-1]["share"]
        say(f"validation: {before:.2%} of the solver's secrecy sum before training, {after:.2%} after")
        say(f"the model is {args.out / MODEL}")


def _config_and_network(
    args: argparse.Namespace, version: int | None, stored: dict[str, Any]
) -> tuple[Config, checkpoint.Network]:
    """A run that resumes keeps the `version` of its network, whatever is shipped now."""
    changes = {} if args.config is None else read_toml(args.config)
    flags = {name: getattr(args, name) for name in ("seed", "epochs", "epoch_steps", "batch_size", "learning_rate")}
    changes |= {name: value for name, value in flags.items() if value is not None}
    if args.channels is not None and (unused := [key for key in DRAWING_KEYS if key in changes]):
        raise InputError(f"--channels replaces the drawn channels, so remove {', '.join(unused)} from the config")
    if args.fine_tune is None or version is not None:
        version = version or checkpoint.VERSION
        sizes = [field.name for field in fields(checkpoint.ARCHITECTURES[version])] if args.fine_tune else []
        kept = {name: stored.get(name) for name in sizes}
        config = make_config(kept | changes, fine_tuning=args.fine_tune is not None, version=version)
        torch.manual_seed(config.seed)
        return config, checkpoint.build(config.architecture())
    network = checkpoint.load(checkpoint.default_path() if args.fine_tune == "default" else args.fine_tune)
    architecture = asdict(network.architecture)
    if any(changes.get(name, size) != size for name, size in architecture.items()):
        raise InputError(f"fine-tuning keeps the checkpoint's architecture, {architecture}; the config names another")
    return make_config(changes | architecture, fine_tuning=True, version=checkpoint.version_of(network)), network


def _file_channels(args: argparse.Namespace) -> Tensor | None:
    """The channels of --channels [B, K, M, N], scaled to power = noise = 1."""
    if args.channels is None:
        for flag in _FILE_FLAGS:
            if getattr(args, flag) is not None and getattr(args, flag) is not False:
                raise InputError(f"--{flag.replace('_', '-')} describes a file, so it needs --channels")
        return None
    with ExitStack() as held:
        location = file_flags.location(args, "H", args.channels, file_flags.opener(held))
        files = ChannelFiles({"H": location}, file_flags.spell, PARTS)
        # Without the stated SNR, --snr-db refers to the gain of just these instances.
        stated = {name: value for name, value in files.stated().items() if name != "snr_db"}
        origin = Stored(files.readers, stated).portable(range(len(files.direct)))
    channels = _at_levels(args, origin)
    if not (snr := channels.mean_snr()):
        raise InputError(f"the channels in {args.channels} are all zero or not finite")
    if text := units_warning(10 * math.log10(snr)):
        raise InputError(text)
    return channels.normalised()


def _at_levels(args: argparse.Namespace, origin: Stored) -> ChannelSet:
    levels = {name: level for name in ("power", "noise") if (level := getattr(args, name)) is not None}
    dtype = precision_of(None, origin)
    if args.snr_db is not None:
        if levels or not abs(args.snr_db) <= 300:
            raise InputError("give either --snr-db, from -300 to 300, or --power and --noise")
        return ChannelSet.of(origin, {"power": 1.0, "noise": 1.0}, dtype).at_snr(args.snr_db, "channels")
    if not {"power", "noise"} <= {*levels, *origin.stated}:
        raise InputError("give --power and --noise (watts), or --snr-db")
    for name, level in levels.items():
        arrays.positive(f"--{name}", level, torch.device("cpu"))
    return ChannelSet.of(origin, levels, dtype)


def _refuse_a_used_folder(args: argparse.Namespace) -> None:
    if (args.out / MODEL).exists() and not (args.out / RESUME).is_file():
        raise InputError(
            f"{args.out} holds a model but no {RESUME} to go on from: "
            f"to start again, move or delete {args.out / MODEL}, or choose another --out"
        )
    if not args.resume and (args.out / RESUME).exists():
        raise InputError(f"{args.out} already holds a run: add --resume to go on with it, or choose another --out")


def _trainer(args: argparse.Namespace, config: Config, record: Record) -> Trainer:
    accelerator = _accelerator(args.accelerator)
    resume_point = ModelCheckpoint(
        args.out, RESUME.removesuffix(".ckpt"), enable_version_counter=False, save_on_train_epoch_end=True
    )
    try:
        return Trainer(
            accelerator=accelerator,
            devices=args.devices,
            strategy=args.strategy,
            num_nodes=args.num_nodes,
            max_epochs=config.epochs,
            callbacks=[record, resume_point, *([] if args.quiet else [TQDMProgressBar(refresh_rate=10)])],
            plugins=[ResumeWriter()],
            enable_progress_bar=not args.quiet,
            enable_model_summary=False,
            logger=False,  # Lightning's CSV logger starts its file afresh on a resume; `record` doesn't
            num_sanity_val_steps=-1,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,  # each rank draws its own batches
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"Lightning refuses these devices: {' '.join(str(error).split())}") from None


def _accelerator(name: str) -> str:
    """On a Mac, Lightning would take mps for "auto" and for "gpu"."""
    refuse_mps("--accelerator", name)
    if name == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    return "cuda" if name == "gpu" else name


def _quieten_lightning() -> None:
    """Its hints about loader workers and services don't apply here."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", ".*(does not have many workers|exists and is not empty|LeafSpec).*")
