import numpy as np
import pytest

import seclm_torch as seclm

H = np.random.default_rng(0).normal(size=(3, 2, 2, 4, 2)).view(complex)[..., 0]
LEVELS = {"power": 10, "noise": 1, "backend": "torch", "max_iterations": 1}
HOPS = {"path": "h.npz", "H_tx": {"var": "G", "layout": "rn"}, "H_rx": {"var": "H", "layout": "bkmr"}}
PARTS = {"path": "re.npy", "imag_file": "im.npy", "layout": "b(k,m=2)n"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("h.npz", H=H, h1=H[:, 0], h2=H[:, 1], G=H[0, 0].T)
    np.save("re.npy", H.real.reshape(3, 4, 4))
    np.save("im.npy", H.imag.reshape(3, 4, 4))


def rates(file):
    return seclm.sweep(LEVELS | {"file": file}, "out").table()["intended_rate"]


@pytest.mark.parametrize("file", [PARTS, {"path": "h.npz", "var": ["h1", "h2"], "layout": "bmn"}])
def test_a_sweep_reads_the_same_channels_in_every_way(file):
    np.testing.assert_allclose(rates(file), seclm.solve(H, **LEVELS).rates.intended.flatten(), rtol=1e-5)


def test_a_changed_imaginary_part_is_another_sweep():
    rates(PARTS)
    np.save("im.npy", np.ones((3, 4, 4)))
    with pytest.raises(seclm.InputError, match=r"'im.npy' have changed"):
        rates(PARTS)


def test_a_sweep_may_have_no_direct_path():
    expected = seclm.solve_ris(0 * H[..., :2], H[0, 0].T, H, **LEVELS).rates.intended
    np.testing.assert_allclose(rates(HOPS | {"no_direct": True}), expected.flatten(), rtol=1e-5)
    with pytest.raises(seclm.InputError, match=r"give file.no_direct = true"):
        rates(HOPS)
    with pytest.raises(seclm.InputError, match="snr_db refers to the direct path"):
        seclm.sweep({"snr_db": 0, "file": HOPS | {"no_direct": True}}, "other")
