import ast
import inspect
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from typing import Any

import seclm_torch as seclm


def written_docstring(thing):
    """From the source, because a dataclass makes up a `__doc__`."""
    return ast.get_docstring(ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0])


def test_every_public_name_loads_and_is_documented():
    for name in seclm.__all__:
        assert written_docstring(getattr(seclm, name)), name


def test_a_dataclass_without_a_docstring_would_be_noticed():
    @dataclass
    class Bare:
        size: int = 0

    assert Bare.__doc__ and not written_docstring(Bare)


def test_no_public_signature_takes_any():
    for name in seclm.__all__:
        if inspect.isfunction(function := getattr(seclm, name)):
            hints = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
            assert Any not in hints and inspect.Parameter.empty not in hints, name


def test_heavy_packages_load_only_on_use():
    program = """
import sys
import seclm_torch as seclm
assert "torch" not in sys.modules
seclm.solve(seclm.Scenario().sample(2, snr_db=0).H, backend="torch", init="learned")
heavy = {"cvxpy", "dask", "evaluation", "h5py", "lightning", "llvmlite", "matplotlib", "torch._dynamo", "training"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_every_status_has_a_message_and_its_stored_number():
    assert {status.name: int(status) for status in seclm.Status if status.message} == {
        "CONVERGED": 0,
        "MAX_ITERATIONS": 1,
        "INVALID_INPUT": 2,
        "SOLVER_FAILED": 3,
        "INFEASIBLE": 4,
    }
