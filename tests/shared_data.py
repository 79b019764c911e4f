"""Access to the reference material beside the checkout: frozen cases, published files and the NumPy referee."""

import functools
import importlib.util
import os
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def shared(relative):
    """The path of a shared file. Without it the test skips, or fails when CI is set."""
    path = SHARED / relative
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"../shared/{relative} is absent")
    return path


def case(name):
    with np.load(shared(f"cases/{name}.npz")) as arrays:
        return dict(arrays)


@functools.cache
def shared_referee():
    spec = importlib.util.spec_from_file_location("score", shared("score.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def share(H, V, best, noise=1.0):
    """The referee's mean secrecy sum over the mean of the best known values."""
    return shared_referee().secrecy_sum(np.asarray(H), np.asarray(V), noise).mean() / best.mean()
