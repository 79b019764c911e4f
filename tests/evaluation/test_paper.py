import csv

import numpy as np
import pytest

import seclm_torch as seclm
from evaluation import paper
from evaluation.__main__ import main
from evaluation.paper.chart import gain


def shrunk(make_config):
    """The quick sweep with every method and axis, but next to no work at each point."""

    def config(quick):
        whole = make_config(quick)
        for table in (whole, *whole["variants"].values()):
            grid = table.get("grid", {})
            grid |= {key: [grid[key][0], grid[key][-1]] for key in grid.keys() & {"snr_db", "leakage_weight"}}
        for name, variant in whole["variants"].items():
            if name not in ("mmse", "learned"):
                whole["variants"][name] = variant | {"max_iterations": 1, "backend": "torch"}
            if variant.get("method") == "sdp":
                whole["variants"][name]["settings"] = {"sum_rate_start": False}
        return whole

    return config


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "PARTS", {name: (shrunk(config), draw) for name, (config, draw) in paper.PARTS.items()})
        patch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)  # slow, and unseen
        assert main(["paper", "--quick", "--out", str(folder)]) == 0
    return folder


def rows(path, **where):
    with path.open(newline="") as file:
        return [row for row in csv.DictReader(file) if all(text in row[key] for key, text in where.items())]


def test_every_figure_has_its_pdf_and_its_data(out):
    stems = {"secrecy-vs-snr", "sum-rate-vs-snr", "collinear", "tradeoff", "surface-0db", "surface-15db"}
    assert {path.stem for path in out.glob("*.png")} == stems | {"effort", "cost-vs-n"}
    for path in out.glob("*.png"):
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert all(np.isfinite(float(row["value"])) for row in rows(path.with_suffix(".csv")))


def test_beside_the_sdp_every_method_is_averaged_over_its_channels(out):
    subset = rows(out / "secrecy-vs-snr.csv", panel="with the SDP")
    assert len({row["method"] for row in subset}) == 8 and {row["samples"] for row in subset} == {"3"}
    drawn = next(row for row in subset if row["method"] == "mmse")
    H = seclm.Scenario().sample(3, snr_db=float(drawn["x"])).H
    expected = seclm.solve(H, method="mmse").rates.secrecy.sum(1).mean().item()
    assert float(drawn["value"]) == pytest.approx(expected, rel=1e-4)


def test_the_interval_of_a_paired_gain_covers_the_truth_95_times_in_100():
    generator = np.random.default_rng(0)
    reference = generator.gamma(4, size=(1000, 200))
    values = reference + generator.normal(0.2, 0.3, size=reference.shape)  # 0.2 on a mean of 4 is 5%
    covered = [estimate.low < 5 < estimate.high for estimate in map(gain, values, reference)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
