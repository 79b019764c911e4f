import numpy as np

from evaluation.__main__ import main


def test_the_benchmark_scores_a_case_and_measures_surface_sizes(draw, tmp_path, capsys):
    H, H_tx, H_rx = draw(2, 1, 1, 1).numpy(), draw(2, 4, 1).numpy(), draw(2, 1, 1, 4).numpy()
    capacity = np.log2(1 + (abs(H[:, 0, 0, 0]) + abs(H_tx[..., 0] * H_rx[:, 0, 0]).sum(1)) ** 2)
    np.savez(tmp_path / "case.npz", H=H, H_tx=H_tx, H_rx=H_rx, best_secrecy_group1=2 * capacity)
    flags = ["--group-sizes", "1", "--methods", "srm", "--elements", "2", "--instances", "1", "--snr-db", "0"]
    assert main(["surface", "--case", str(tmp_path / "case.npz"), *flags]) == 0
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines() if line[2:3].isdigit()]
    assert [row[3] for row in rows[3:6]] == ["50.0%"] * 3
    assert rows[0][1] == "joint"
    assert 99 <= float(rows[0][3].rstrip("%")) <= 100
    assert [row[:2] for row in rows[6:]] == [["2", "1"], ["2", "2"]]


def test_a_case_without_hops_is_refused(tmp_path, capsys):
    np.savez(tmp_path / "case.npz", H=np.ones((1, 1, 1, 1)))
    assert main(["surface", "--case", str(tmp_path / "case.npz")]) == 2
    assert "H, H_tx and H_rx" in capsys.readouterr().err
