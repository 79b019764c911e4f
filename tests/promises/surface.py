"""What a release promises, read off whichever seclm_torch is imported.

To record a release, run this file in a new folder under tests/promises, with that release first on PYTHONPATH.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import torch

import seclm_torch as seclm
from seclm_torch.cli import main

SCENARIOS = {
    "paper": ({}, {"snr_db": 15}),
    "physical": (
        {"aps": 3, "ap_antennas": 3, "shadowing_db": 4, "cluster_radius": 9, "user_correlation": 0.5},
        {"first": 5},
    ),
    "everything": (
        {"surface": True, "surface_elements": 4, "eavesdroppers": 1, "nmse_db": -9},
        {"snr_db": 0, "seed": 3},
    ),
}
GENERATE = "--count 4 --users 2 --aps 2 --power 0.1 --eavesdroppers 1 --surface-elements 2 --nmse-db -20 --quiet"
SOLVE = "--ap-power 0.05 --weights 1,2 --history --max-iterations 3 --group-size 2 --quiet"
SWEEP = {
    "file": {"path": "channels.npz", "var": "H"},
    "method": "mmse",
    "chunk": 2,
    "variants": {"as generated": {}, "per AP": {"snr_db": 10, "ap_power": 0.25, "noise": [1, 2], "nmse_db": -10}},
}


def parameters(function):
    return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]


def signatures():
    callables = {name: getattr(seclm, name) for name in seclm.__all__}
    callables = {
        name: each for name, each in callables.items() if inspect.isfunction(each) or dataclasses.is_dataclass(each)
    }
    callables |= {"Scenario.sample": seclm.Scenario.sample, "LearnedStart": seclm.LearnedStart}
    result = import_module("seclm_torch.sweeps").SweepResult
    callables |= {
        f"SweepResult.{name}": each for name, each in vars(result).items() if name[0] != "_" and callable(each)
    }
    return {name: parameters(each) for name, each in callables.items()}


def flags():
    """For each command and flag: how many values it takes, and its choices."""
    parsers = {"training": import_module("training.__main__").make_parser()}
    for name in import_module("seclm_torch.cli")._COMMANDS:
        parsers[name] = argparse.ArgumentParser()
        import_module(f"seclm_torch.cli.{name}").add_arguments(parsers[name])
    return {
        name: {
            flag: [action.nargs, list(action.choices or [])] for flag, action in parser._option_string_actions.items()
        }
        for name, parser in parsers.items()
    }


def sweep_keys():
    keys = import_module("seclm_torch.sweeps.keys")
    return {table: list(getattr(keys, "keys_of", keys._TABLES.get)(table)) for table in keys._TABLES}


def draws():
    arrays = {}
    for name, (settings, sampling) in SCENARIOS.items():
        channels = seclm.Scenario(**settings).sample(2, dtype=torch.complex128, **sampling)
        for label, each in {name: channels, f"{name} known": channels.known}.items():
            arrays |= {
                f"{label} {key}": x.numpy() for key, x in (vars(each) if each else {}).items() if torch.is_tensor(x)
            }
    return arrays


def objects():
    scenario = seclm.Scenario(users=2, aps=2, surface=True, surface_elements=2, nmse_db=-10)
    channels = scenario.sample(2, snr_db=10)
    solution = seclm.solve(channels.H, backend="torch", history=True, max_iterations=3)
    alternating = seclm.Alternating(beamformer=seclm.SRM(momentum=False), max_iterations=2)
    return {
        "scenario": scenario,
        "channels": channels,
        "solution": solution,
        "rates": solution.rates,
        "surface solution": seclm.solve_ris(channels.H, channels.H_tx, channels.H_rx, method=alternating),
        "alternating": alternating,
        "solvers": [
            each(max_iterations=2) for each in (seclm.QuasiNewton, seclm.FPCCP, seclm.FPCCPCDM, seclm.SRM, seclm.SDP)
        ],
        "learned": seclm.LearnedStart("../../learned/version1.safetensors"),
        "sweep": seclm.load_sweep("sweep"),
        "small": [seclm.Status.SOLVER_FAILED, seclm.InputError("why"), seclm.solve, seclm.rates],
    }


if __name__ == "__main__":
    described = {"names": seclm.__all__, "signatures": signatures(), "flags": flags(), "sweep keys": sweep_keys()}
    Path("interface.json").write_text(json.dumps(described) + "\n")
    np.savez("draws.npz", **draws())
    main(["generate", "--out", "channels.npz", *GENERATE.split()])
    for suffix in ("npz", "mat"):
        main(["solve", "channels.npz", *SOLVE.split(), "--out", f"result.{suffix}"])
    seclm.sweep(SWEEP, "sweep")
    Path("sweep/timing.csv").unlink()
    Path("objects.pickle").write_bytes(pickle.dumps(objects()))
