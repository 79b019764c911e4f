"""The forms of QR and eigh that a GPU takes, run on the CPU."""

import re

import pytest
import torch

from seclm_torch.support import decompositions
from seclm_torch.support.sizes import CHUNK_BYTES
from tests.channel_samples import gaussian
from tests.shared_data import ROOT


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(decompositions, "_has_lapack", lambda X: False)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128, torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [(9, 4), (4, 4), (3, 7), (5, 1), (1, 3)])
def test_qr_is_exact_and_orthonormal_at_any_rank_and_scale(as_on_a_gpu, monkeypatch, dtype, shape):
    X = gaussian(8, 5, *shape, dtype=torch.complex128)
    X, info = (X if dtype.is_complex else X.real).to(dtype), torch.finfo(dtype)
    X[0] = 0
    X[1] = X[1, ..., :1] * X[1, :, :1]
    X[2, ..., 0] = 0
    X[3, :, 0] = 0
    X[4] *= info.tiny**0.75
    X[5] *= info.max**0.75
    X[6, ..., 0] *= info.tiny / 100
    before = X.clone()
    monkeypatch.delattr(torch.linalg, "qr")
    Q, R = decompositions.qr(X.conj())
    scale = X.abs().amax((2, 3), keepdim=True)
    assert ((Q @ R - X.conj()).abs() <= 20 * info.eps * scale + info.tiny).all()
    assert (Q.mH @ Q - torch.eye(min(shape))).abs().max() <= 20 * info.eps
    assert torch.equal(R, R.triu()) and torch.equal(X, before)


def test_a_nan_stays_in_its_own_matrix():
    X = gaussian(3, 4, 2)
    X[1, 0, 0] = torch.nan
    assert decompositions.householder_qr(X).Q.isfinite().all(2).all(1).tolist() == [True, False, True]


def test_eigh_never_gets_more_matrices_than_cusolver_takes(as_on_a_gpu, monkeypatch):
    A = gaussian(2, 17_000, 3, 3)
    A = A + A.mH
    expected, counts = torch.linalg.eigh(A), []
    for name in ("eigh", "eigvalsh"):
        real = getattr(torch.linalg, name)
        monkeypatch.setattr(torch.linalg, name, lambda X, real=real: counts.append(X[..., 0, 0].numel()) or real(X))
    torch.testing.assert_close(tuple(decompositions.eigh(A)), tuple(expected))
    torch.testing.assert_close(decompositions.eigvalsh(A), expected.eigenvalues)
    assert max(counts) < 32_000 and sum(counts) == 2 * 34_000
    assert max(counts) * 4e9 / 16_384 < CHUNK_BYTES


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128, torch.float64])
@pytest.mark.parametrize("size", [1, 2])
def test_the_smallest_eigh_needs_no_library_at_any_scale(as_on_a_gpu, monkeypatch, dtype, size):
    A = gaussian(7, 5, size, size, dtype=torch.complex128)
    A, info = (A + A.mH if dtype.is_complex else (A + A.mH).real).to(dtype), torch.finfo(dtype)
    A[0], A[1], A[2] = 0, torch.eye(size), A[2].tril().triu()
    A[3] *= info.tiny**0.75
    A[4] *= info.max**0.75
    expected, allowed = torch.linalg.eigvalsh(A), 20 * info.eps * A.abs().amax((2, 3), keepdim=True)
    monkeypatch.delattr(torch.linalg, "eigh")
    values, U = decompositions.eigh(A)
    assert ((values - expected).abs() <= allowed[..., 0]).all() and torch.equal(decompositions.eigvalsh(A), values)
    assert ((A @ U - U * values[..., None, :]).abs() <= allowed).all()
    assert (U.mH @ U - torch.eye(size)).abs().max() <= 20 * info.eps


def test_nothing_else_in_the_package_calls_torchs_own():
    bare = re.compile(r"(?<!np\.)(?<!scipy\.)linalg(\.| import .*)(qr|eigh|eigvalsh)\b|torch\.qr\b|\.qr\(\)|geqrf")
    paths = [path for folder in ("seclm_torch", "training") for path in (ROOT / folder).rglob("*.py")]
    assert [path.name for path in paths if bare.search(path.read_text())] == ["decompositions.py"]
