"""Runs the recipes in docs/how-to/files.md with the real Sionna and DeepMIMO, in free space, whose channel is known.

`make check-recipes` installs those and runs this. On a CPU, Sionna RT needs LLVM. With AVX-512, LLVM 15 stops with
"Cannot select" and LLVM 19 works; DRJIT_LIBLLVM_PATH names the library to use.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

import deepmimo
import numpy as np
import sionna.rt as rt
import torch
from deepmimo.exporters.sionna_exporter import sionna_exporter
from scipy.constants import speed_of_light
from scipy.io import savemat
from sionna.phy.channel import cir_to_ofdm_channel

import seclm_torch as seclm

CARRIER, BANDWIDTH, SUBCARRIERS = 3.5e9, 10e6, 512
FREQUENCIES = BANDWIDTH / SUBCARRIERS * np.array([0, 7, 100])
APS = np.array([[-3.0, -20, 1.5], [5, 17, 1.5], [12, -9, 1.5]])  # by x, as DeepMIMO's converter sorts them
USERS = np.array([[30.0, 2, 1.5], [41, -12, 1.5], [36, 25, 1.5], [55, 8, 1.5]])
TRACING = {"max_depth": 1, "los": True, "specular_reflection": False, "diffuse_reflection": False, "refraction": False}
TOLERANCE = 2e-3  # single-precision delays leave about this much of the phase, in radians
PAGE = (Path(__file__).parents[1] / "docs/how-to/files.md").read_text(encoding="utf-8")
RECIPES = re.findall(r"```py\n(.*?)```", PAGE, re.DOTALL)
failures = []


def recipe(mark: str, **names: object) -> dict:
    """The variables after running the one block of the docs that holds `mark`."""
    (block,) = (block for block in RECIPES if mark in block)
    names["seclm"] = seclm
    exec(block, names)
    return names


def free_space(offsets: np.ndarray, plane_waves: bool) -> np.ndarray:
    """Friis's channel [F, K, 1, N] from antennas at `offsets` wavelengths along y from each AP's centre."""
    wavelength = speed_of_light / CARRIER
    links = USERS[:, None, None] - APS[:, None]
    shifts = wavelength * offsets[:, None] * [0, 1, 0]
    distances = np.linalg.norm(links if plane_waves else links - shifts, axis=-1)
    phases = (CARRIER + FREQUENCIES[:, None, None, None]) * distances / speed_of_light
    if plane_waves:
        phases = phases - (links * shifts).sum(-1) / distances / wavelength
    return (wavelength / (4 * np.pi * distances) * np.exp(-2j * np.pi * phases)).reshape(len(phases), len(USERS), 1, -1)


def compare(name: str, found: object, expected: np.ndarray) -> None:
    found = np.asarray(found)
    error = abs(found / expected - 1).max() if found.shape == expected.shape else np.inf
    print(f"{'ok    ' if error < TOLERANCE else 'FAILED'} {name}: largest relative error {error:.1e}")
    if not error < TOLERANCE:
        failures.append(name)


def trace(antennas: int, synthetic_array: bool) -> tuple[rt.Scene, rt.Paths]:
    scene = rt.load_scene(rt.scene.simple_reflector)  # DeepMIMO's converter needs an object; no path touches it
    scene.frequency = CARRIER
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=antennas, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for number, position in enumerate(APS):
        scene.add(rt.Transmitter(f"ap{number}", position=position.tolist()))
    for number, position in enumerate(USERS):
        scene.add(rt.Receiver(f"user{number}", position=position.tolist()))
    return scene, rt.PathSolver()(scene, **TRACING, synthetic_array=synthetic_array)


def check_sionna(synthetic_array: bool) -> None:
    kind = "plane waves" if synthetic_array else "exact arrays"
    paths, expected = trace(2, synthetic_array)[1], free_space(np.array([-0.25, 0.25]), synthetic_array)
    found = recipe("paths.cfr", paths=paths, frequencies=FREQUENCIES)
    compare(f"Sionna RT's cfr, {kind}", found["H"], expected)
    compare(f"Sionna RT's cir, {kind}", found["summed"], expected)
    pair = paths.cfr(FREQUENCIES, normalize_delays=False)
    np.save("pair.npy", pair)
    savemat("h.mat", {"h": found["h"]})
    for name, given in {"pair": pair, "pair in .npy": "pair.npy", "cfr in .mat": "h.mat"}.items():
        compare(f"Sionna RT's {name}, {kind}", seclm.read_channels(given, layout="sionna"), expected)
    a, tau = (torch.as_tensor(found[name])[None] for name in ("a", "tau"))
    h = cir_to_ofdm_channel(torch.tensor(FREQUENCIES, dtype=torch.float32), a, tau)
    compare(f"Sionna PHY's cir_to_ofdm_channel, {kind}", seclm.read_channels(h, layout="sionna"), expected)


def check_deepmimo() -> None:
    scene, paths = trace(1, True)
    parameters = deepmimo.ChannelParameters()
    parameters.bs_antenna.shape, parameters.ue_antenna.shape = [2, 1], [1, 1]
    parameters.ofdm.subcarriers, parameters.ofdm.bandwidth = SUBCARRIERS, BANDWIDTH
    parameters.ofdm.selected_subcarriers = (FREQUENCIES * SUBCARRIERS / BANDWIDTH).round().astype(int)
    levels = {"band_power": 2.0, "noise_density": 1e-16, "bandwidth": BANDWIDTH, "subcarriers": SUBCARRIERS}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        sionna_exporter(scene, paths, TRACING | {"synthetic_array": True}, "traced")
        dataset = deepmimo.load(deepmimo.convert("traced", overwrite=True, vis_scene=False))
        recipe("station.phase", dataset=dataset, carrier=CARRIER)
        several, one = (
            recipe("compute_channels", dataset=dataset, parameters=parameters, chosen=chosen, **levels)
            for chosen in ([3, 0], [2])
        )
    gains = free_space(np.array([0, 0.5]), plane_waves=True)
    expected = gains / SUBCARRIERS**0.5
    compare("DeepMIMO's stations", several["H"], expected[:, [3, 0]])
    np.save("stations.npy", several["channels"])
    compare("DeepMIMO's stations in .npy", seclm.read_channels("stations.npy", layout="lkmnf"), expected)
    compare("DeepMIMO's one station", seclm.read_channels(several["channels"][0], layout="deepmimo"), expected[..., :2])
    # One user's best beam is matched to its channel. Each subcarrier has its share of the power and of the noise.
    snr = levels["band_power"] * (abs(gains[:, 2, 0]) ** 2).sum(-1) / (levels["noise_density"] * BANDWIDTH)
    compare("DeepMIMO's SNR", 2 ** one["solution"].rates.intended[:, 0] - 1, snr)


if __name__ == "__main__":
    print(", ".join(f"{name} {version(name)}" for name in ("sionna-no-rt", "sionna-rt", "deepmimo")))
    warnings.filterwarnings("error", module="__main__|<string>")  # a recipe must leave our readers no doubt
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        check_sionna(synthetic_array=True)
        check_sionna(synthetic_array=False)
        check_deepmimo()
    sys.exit(f"failed: {', '.join(failures)}" if failures else 0)
