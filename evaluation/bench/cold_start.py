"""The first answer: each call in a new process, with an empty kernel cache."""

import os
import subprocess
import sys
import tempfile

from .session import Session

_SETUP = """
import time, seclm_torch as seclm
from seclm_torch.engines.fused import compiler
plain, spied = (seclm.Scenario(eavesdroppers=count).sample(64, snr_db=15) for count in (0, 2))
network = seclm.Scenario.cell_free_book()
book = network.sample(2)
seclm.solve(plain.H[0], backend="torch", max_iterations=1)  # so that imports don't count
compiling, make = [], compiler._kernel

def timed(*arguments):
    start = time.perf_counter()
    kernel = make(*arguments)
    compiling.append(time.perf_counter() - start)
    return kernel

compiler._kernel, start = timed, time.perf_counter()
"""
CALLS = {
    "the default": "seclm.solve(plain.H)",
    "max-min under per-AP limits": "seclm.solve(plain.H, ap_power=[0.25] * 4, fairness='max-min')",
    "the least power": "seclm.minimise_power(plain.H, 1.0)",
    "outsiders, noise and minimum rates": "seclm.solve(spied, artificial_noise=True, min_rate=1.0)",
    "uncertainty": "seclm.solve(plain.H, uncertainty=seclm.Uncertainty(variance=1.0))",
    "the learned start": "seclm.solve(plain.H, init='learned')",
    "the README's example": "seclm.solve(book, noise=network.noise, ap_power=0.2, uncertainty=True, ap_antennas=4, "
    "serving=seclm.strongest_aps(book.estimate, 8, ap_antennas=4), fairness='proportional')",
}


def cold_start(session: Session) -> None:
    for name, call in list(CALLS.items())[: 1 if session.quick else None]:
        program = f"{_SETUP}{call}\nprint(len(compiling), sum(compiling), time.perf_counter() - start)"
        with tempfile.TemporaryDirectory() as cache:
            settings = os.environ | {"SECLM_CACHE_DIR": cache, "OMP_NUM_THREADS": str(session.threads)}
            done = subprocess.run([sys.executable, "-c", program], env=settings, capture_output=True, check=True)
        kernels, compiling, whole = map(float, done.stdout.split())
        session.note(f"kernels: {name}", kernels)
        session.require(f"seconds of compiling: {name}", compiling, "<=", 2)
        session.note(f"seconds to the first answer: {name}", whole)
