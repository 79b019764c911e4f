"""Trained weights as a safetensors file that names its format, version and architecture."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import TypeAlias

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from ..errors import InputError
from ..support.atomic import PathLike, atomic_write
from .proposer import Architecture, Proposer
from .version1 import network as version1

FORMAT = "seclm-torch learned start"
VERSION = 2
Network: TypeAlias = Proposer | version1.Network
ARCHITECTURES = {1: version1.Architecture, 2: Architecture}  # by format version


def default_path() -> Path:
    """The shipped weights: beside this module in a wheel, and in `checkpoints/` in a clone."""
    packaged = Path(__file__).resolve().with_name("default.safetensors")
    return packaged if packaged.exists() else packaged.parents[2] / "checkpoints" / packaged.name


def build(architecture: Architecture | version1.Architecture) -> Network:
    return Proposer(architecture) if isinstance(architecture, Architecture) else version1.Network(architecture)


def version_of(network: Network) -> int:
    return VERSION if isinstance(network, Proposer) else 1


def save(network: Network, path: PathLike) -> None:
    weights = {name: tensor.detach().cpu() for name, tensor in network.state_dict().items()}
    version, architecture = str(version_of(network)), json.dumps(asdict(network.architecture))
    metadata = {"format": FORMAT, "version": version, "architecture": architecture, "sha256": _checksum(weights)}
    with atomic_write(path) as temporary:
        temporary.write_bytes(safetensors.torch.save(weights, metadata))


def load(path: PathLike) -> Network:
    """The network in a file, on the CPU. Anything else, a damaged file or a newer one raises InputError."""
    try:
        return _read(Path(path))
    except safetensors.SafetensorError as error:
        raise InputError(
            f"can't use the checkpoint {path}: it is damaged or not a safetensors file ({error})"
        ) from None
    except (InputError, OSError) as error:
        raise InputError(f"can't use the checkpoint {path}: {error}") from None


def _read(path: Path) -> Network:
    if not path.is_file():
        raise InputError("it is not a file" if path.exists() else "there is no such file")
    with safetensors.safe_open(path, framework="pt", device="cpu") as file:
        metadata = file.metadata() or {}
        architecture = _architecture(metadata)
        names = file.keys()
        # Copies, so that the file can be replaced while the network is in use.
        weights = {name: file.get_tensor(name).clone() for name in names}
    with torch.device("meta"):  # allocates nothing, and leaves the caller's random state alone
        network = build(architecture)
    _check_weights(weights, network)
    if metadata.get("sha256") != _checksum(weights):
        raise InputError("it is damaged: its weights don't match their checksum")
    network.load_state_dict(weights, assign=True)
    return network


def _architecture(metadata: dict[str, str]) -> Architecture | version1.Architecture:
    if metadata.get("format") != FORMAT:
        raise InputError("it holds no learned start; `python -m training` writes one as model.safetensors")
    try:
        version = int(metadata["version"])
        if version <= VERSION:
            return ARCHITECTURES[version](**json.loads(metadata["architecture"]))
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError("its version or architecture is damaged") from None
    raise InputError(f"its format version {version} is newer than this release's {VERSION}; upgrade seclm-torch")


def _check_weights(weights: dict[str, Tensor], network: Network) -> None:
    expected = {name: (tensor.shape, torch.float32) for name, tensor in network.state_dict().items()}
    if {name: (tensor.shape, tensor.dtype) for name, tensor in weights.items()} != expected:
        raise InputError("its weights don't match its architecture")
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise InputError("its weights hold NaN or Inf")


def _checksum(weights: dict[str, Tensor]) -> str:
    return hashlib.sha256(b"".join(weights[name].numpy().tobytes() for name in sorted(weights))).hexdigest()
