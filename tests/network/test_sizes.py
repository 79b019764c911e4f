"""Large listeners, sizes that can't be run, limits on memory, and Ctrl-C."""

import os
import resource
import signal
import threading
from functools import partial

import numpy as np
import psutil
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.engines.fused.launch import Launcher
from seclm_torch.model import objective
from seclm_torch.model.arguments import check_inputs
from seclm_torch.support import sizes
from tests import referee
from tests.channel_samples import gaussian

H = gaussian(3, 3, 2, 10, snr_db=10)


@pytest.mark.parametrize("antennas", [3, 9, 40])
@pytest.mark.parametrize("rank", [1, None])
def test_rates_and_gradients_against_a_listener_of_any_size(antennas, rank):
    G = gaussian(3, 2, antennas, 10, seed=1)
    G = (G if rank is None else G[..., :1] * G[..., :1, :]).requires_grad_()
    V = gaussian(3, 3, 10, 2, seed=2) / 5
    rates = seclm.rates(H, V, eavesdroppers=G, eavesdropper_noise=[[0.5, 2]])
    whitened = G.detach() / torch.tensor([0.5, 2], dtype=torch.float64).sqrt()[:, None, None]
    np.testing.assert_allclose(rates.leakage.detach(), referee.rates(H, V, 1, whitened)[1])

    def leak(G):
        return seclm.rates(H, V, eavesdroppers=G).pair_leakage.sum()

    step = 1e-6 * gaussian(*G.shape, seed=3)
    predicted = (torch.autograd.grad(leak(G), G)[0].conj() * step).real.sum()
    torch.testing.assert_close((leak(G + step) - leak(G - step)) / 2, predicted, rtol=1e-5, atol=0)


def test_users_keep_their_size_and_the_gradient_is_that_of_the_padded_problem():
    inputs, V = check_inputs(H, gaussian(3, 2, 200, 10, seed=1))[0], gaussian(3, 3, 10, 2, seed=2)
    folded, padded = (inputs.problem(H.dtype, folded=each) for each in (True, False))
    assert folded.H.shape == (3, 3 + 2 * 5, 2, 10) and padded.H.shape == (3, 5, 10, 10)
    tau = torch.full((3,), 0.3, dtype=torch.float64)
    torch.testing.assert_close(*(objective.evaluate(each, V, tau).gradient() for each in (folded, padded)))


@pytest.mark.parametrize("method", ["quasi-newton", "fp-ccp", "zf"])
def test_a_listener_with_more_antennas_than_the_transmitter_is_solved_as_its_gram_matrix(method):
    G = gaussian(3, 1, 256, 2, seed=1) @ gaussian(3, 1, 2, 10, seed=2) / 16
    small = torch.linalg.qr(G).R[..., :2, :]
    large, expected = (
        seclm.solve(H, eavesdroppers=each, method=method, starts=1, backend="torch") for each in (G, small)
    )
    np.testing.assert_allclose(large.objective, referee.secrecy_sum(H, large.beamformers, 1, G))
    torch.testing.assert_close(large.objective, expected.objective, rtol=2e-3, atol=0)


def test_hundreds_of_listeners_are_solved_without_the_search():
    G = gaussian(3, 300, 1, 10, snr_db=-5, seed=1)
    default, first = (seclm.solve(H, eavesdroppers=G, starts=n, max_iterations=10, backend="torch") for n in (None, 1))
    assert (default.objective >= first.objective - 1e-9).all()


@pytest.mark.parametrize(("backend", "chunks"), [("torch", [1] * 5), ("fused", [3, 2])])
def test_a_chunk_grows_to_fill_lanes_within_four_times_its_memory(backend, chunks, monkeypatch):
    solve = partial(seclm.solve, gaussian(5, 4, 2, 8), ap_power=[0.3] * 4, power=0.9, starts=1, backend=backend)
    whole, finished = solve(), []
    monkeypatch.setattr("seclm_torch.engines.cost.Workload.instance_bytes", sizes.CHUNK_BYTES * 5 // 4)
    torch.testing.assert_close(solve(progress=finished.append).objective, whole.objective)
    assert finished == chunks


@pytest.mark.parametrize(("shape", "method"), [((1024, 1, 32768), "quasi-newton"), ((1024, 1, 1024), "fp-ccp-cdm")])
def test_a_size_that_would_take_hours_is_refused(shape, method, monkeypatch):
    monkeypatch.setattr(sizes, "free_on_host", lambda: 2**50)
    with pytest.raises(seclm.InputError, match=f"too large for method '{method}' on a CPU"):
        seclm.solve(torch.ones(1, 1, 1, dtype=torch.complex64).expand(shape), method=method)


@pytest.mark.parametrize("options", [{}, {"ap_power": [0.3] * 4, "power": 0.9}])
def test_ctrl_c_reaches_the_caller_during_a_kernel_and_ends_it(options, monkeypatch):
    launch, flags, ended = Launcher.__call__, [], threading.Event()

    def interrupted(self, arguments, history):
        assert threading.current_thread() is not threading.main_thread()
        os.kill(os.getpid(), signal.SIGINT)
        while not self.workspace.stop.value:
            ended.wait(0.01)
        flags.append(torch.tensor(launch(self, arguments | {"max_iterations": 9}, True)).isfinite().any())
        ended.set()

    monkeypatch.setattr(Launcher, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        seclm.solve(gaussian(4, 2, 8), max_iterations=10**6, backend="fused", **options)
    assert ended.wait(60) and flags == [False]


@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:cpu,memory:/job/step",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_the_limit_of_a_parent_cgroup_counts(line, folder, files, tmp_path, monkeypatch):
    for name, limit in ((folder, "3000"), (f"{folder}/step", "max")):
        (tmp_path / name).mkdir(parents=True)
        for file, text in zip((*files[:2], "memory.stat"), (limit, "1000", f"anon 5\n{files[2]} 200\n"), strict=True):
            (tmp_path / name / file).write_text(text)
    (tmp_path / "cgroup").write_text(f"9:pids:/other\n{line}\n")
    monkeypatch.setattr(sizes, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(sizes, "_CGROUP_ROOT", tmp_path)
    assert sizes.free_on_host() == 2200


def test_a_limit_on_the_address_space_counts():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, before[1]))
    try:
        with pytest.raises(seclm.InputError, match=r"0\.[45] GB is free"):
            seclm.solve(H[:1].expand(10**6, 3, 2, 10))
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
