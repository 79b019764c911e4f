import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import seclm_torch as seclm
from seclm_torch.cli import main

CONFIG = {"instances": 10, "chunk": 4, "method": "mmse", "grid": {"snr_db": [0, 10]}}


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_summary_is_that_of_the_valid_instances(tmp_path):
    H = seclm.Scenario().sample(10, snr_db=-5).H.numpy()
    H[5, 0, 0, 0] = np.nan
    np.save(tmp_path / "c.npy", H)
    config = {"file": {"path": tmp_path / "c.npy", "layout": "bkmn"}, "power": 1, "noise": 1, "chunk": 3}
    result = seclm.sweep(config | {"method": "mmse"}, tmp_path / "out")
    row = {name: column[0] for name, column in result.summary().items()}
    rates = seclm.solve(np.delete(H, 5, 0), method="mmse").rates
    sums = rates.secrecy.sum(1).numpy()
    interval = stats.t.interval(0.95, 8, sums.mean(), stats.sem(sums))
    assert (row["solved"], row["status_invalid_input"]) == (10, 1)
    assert row["clipped_secrecy_sum"] + row["clipped_secrecy_sum_ci"] == pytest.approx(interval[1], rel=1e-5)
    assert row["sum_rate"] == pytest.approx(rates.intended.sum(1).mean().item(), rel=1e-5)
    assert row["unserved_users"] == pytest.approx((rates.secrecy < 0.01).sum().item() / 9) and row["unserved_users"] > 0
    assert np.isnan(result.instances()["secrecy_rate"][5]).all()


def test_the_table_has_a_row_per_user(tmp_path):
    result = seclm.sweep(CONFIG, tmp_path)
    table, written = result.table(), rows(result.write_table())
    assert len(written) == len(table["user"]) == 2 * 10 * 4
    row = written[40 + 7 * 4 + 2]
    expected = seclm.solve(seclm.Scenario().sample(1, snr_db=10, first=7).H, method="mmse").rates.intended[0, 2]
    assert (row["snr_db"], row["method"], row["instance"], row["user"]) == ("10", "mmse", "7", "2")
    assert float(row["intended_rate"]) == pytest.approx(expected.item(), rel=1e-4)
    assert set(result.table(snr_db=10)["snr_db"]) == {10}
    assert result.write_table(max_rows=79) is None


@pytest.mark.parametrize(("where", "message"), [({}, "2 points"), ({"snr": 0}, "snr_db"), ({"snr_db": 3}, "no point")])
def test_picking_a_point(tmp_path, where, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.sweep(CONFIG, tmp_path).instances(**where)


def test_another_config_is_refused_and_nothing_is_touched(tmp_path):
    seclm.sweep(CONFIG, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for change, message in [({"seed": 1}, "seed was"), ({"grid": {"snr_db": [0]}}, "2 points, not 1")]:
        with pytest.raises(seclm.InputError, match=f"another config.*{message}"):
            seclm.sweep(CONFIG | change, tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert seclm.sweep(dict(reversed(CONFIG.items())), tmp_path).complete


def test_a_changed_channel_file_is_refused(tmp_path):
    config = {"file": {"path": tmp_path / "c.npy", "layout": "kmn"}, "snr_db": 0, "method": "mmse"}
    np.save(tmp_path / "c.npy", np.ones((2, 1, 2)))
    seclm.sweep(config, tmp_path / "out")
    np.save(tmp_path / "c.npy", np.eye(2)[:, None])
    with pytest.raises(seclm.InputError, match="have changed"):
        seclm.sweep(config, tmp_path / "out")


def test_someone_elses_files_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(seclm.InputError, match="choose another folder"):
        seclm.sweep(CONFIG, tmp_path)


def test_a_truncated_chunk_counts_as_missing_and_is_redone(tmp_path):
    whole = seclm.sweep(CONFIG, tmp_path).table()
    chunk = sorted(tmp_path.glob("chunks/*/*.npz"))[1]
    chunk.write_bytes(chunk.read_bytes()[:300])
    partial = seclm.load_sweep(tmp_path)
    assert not partial.complete and list(partial.instances(snr_db=0)["instance"]) == [0, 1, 2, 3, 8, 9]
    np.testing.assert_equal(seclm.sweep(CONFIG, tmp_path).table(), whole)


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "copy")
    result = seclm.load_sweep(folder)
    expected = seclm.solve(seclm.Scenario().sample(2, snr_db=10).H, method="mmse").rates.secrecy
    assert result.complete and result.points == [{"snr_db": 10, "method": "mmse"}]
    np.testing.assert_allclose(result.instances()["secrecy_rate"], expected, atol=1e-4)
    manifest = json.loads((folder / "sweep.json").read_text())
    (folder / "sweep.json").write_text(json.dumps(manifest | {"format": 3}))
    with pytest.raises(seclm.InputError, match="upgrade"):
        seclm.load_sweep(folder)
    with pytest.raises(seclm.InputError, match="isn't a sweep's folder"):
        seclm.load_sweep(tmp_path)


def test_the_command_writes_tables_and_figures_and_keeps_names_inert(tmp_path, capsys):
    config = tmp_path / "run.toml"
    config.write_text(
        'instances = 3\nmethod = "mmse"\ngrid.snr_db = [-5, 5]\n[variants."=1+$\\\\nosuch{$\\u001b[2J"]\n[variants.b]'
    )
    assert main(["sweep", str(config)]) == 0
    out, shown = tmp_path / "run-results", capsys.readouterr()
    assert "\x1b" not in shown.out and "unserved" in shown.out and "12/12 [" in shown.err
    for name in ("summary", "results", "cdf", "timing"):
        first = rows(out / f"{name}.csv")[0]
        assert first["variant"].startswith("'=1+") and first["snr_db"] == "-5"
    for name in ("secrecy", "sum-rate", "least-rate", "objective", "cdf"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
