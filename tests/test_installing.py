"""The declared dependencies, and the making of .venv."""

import runpy
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.shared_data import ROOT

needs_make = pytest.mark.skipif(not shutil.which("make") or sys.platform == "win32", reason="it runs make")


def test_any_llvmlite_that_numba_pins_is_kept():
    assert "llvmlite" in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def test_the_lowest_versions_are_the_declared_ones_of_every_extra(capsys):
    runpy.run_path(str(ROOT / ".ci" / "lowest_versions.py"))
    pins = dict(line.split("==") for line in capsys.readouterr().out.split())
    assert {"numpy", "dask", "clarabel", "lightning"} <= pins.keys() and "torch" not in pins
    assert pins["lightning"] == "2.6" and pins["clarabel"] == "0.10"


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def old_python(path):
    return script(path, f'exec "{sys.executable}" -S -c "import sys; sys.version_info = (3, 10, 4); $2"')


def failed_demo(folder, python):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    done = subprocess.run(["make", "demo", f"PYTHON={python}"], cwd=folder, capture_output=True, text=True)
    assert done.returncode and "Traceback" not in done.stderr
    return done.stdout + done.stderr


@needs_make
def test_an_old_python_is_named_and_makes_no_venv(tmp_path):
    assert "needs Python 3.11 or later, not 3.10" in failed_demo(tmp_path, old_python(tmp_path / "python"))
    assert not (tmp_path / ".venv").exists()


@needs_make
def test_a_half_made_venv_is_removed(tmp_path):
    failed_demo(tmp_path, script(tmp_path / "python", '[ "$1" = -c ] || { mkdir .venv; touch tried; exit 1; }'))
    assert (tmp_path / "tried").exists() and not (tmp_path / ".venv").exists()


@needs_make
def test_a_venv_of_an_old_python_is_named_and_left_alone(tmp_path):
    python = old_python(tmp_path / ".venv" / "bin" / "python")
    assert "delete .venv" in failed_demo(tmp_path, sys.executable) and python.exists()
