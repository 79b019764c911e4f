import subprocess
import sys

import seclm_torch as seclm


def test_every_public_name_loads_and_is_documented():
    for name in seclm.__all__:
        assert getattr(seclm, name).__doc__, name


def test_heavy_packages_load_only_on_use():
    program = """
import sys
import seclm_torch as seclm
assert "torch" not in sys.modules
seclm.solve(seclm.Scenario().sample(2, snr_db=0).H, backend="torch", init="learned")
heavy = {"cvxpy", "dask", "evaluation", "h5py", "lightning", "llvmlite", "matplotlib", "training"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_every_status_has_a_message_and_its_stored_number():
    assert {status.name: int(status) for status in seclm.Status if status.message} == {
        "CONVERGED": 0,
        "MAX_ITERATIONS": 1,
        "INVALID_INPUT": 2,
        "SOLVER_FAILED": 3,
    }
