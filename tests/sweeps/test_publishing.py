"""Figures, paired differences and tables for a paper, from Python and from the command."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.io import loadmat

import seclm_torch as seclm
from seclm_torch.cli import main
from seclm_torch.sweeps.statistics import likely_estimate
from tests.sweeps.test_ergodic import CONFIG as ERGODIC

ODD = r"[a]_b & 5% #1 $\nosuch{ ~^ <x> -- é α=1, *"  # noqa: RUF001
METHODS = {"rzf": "rzf", "zf": "zf", ODD: "mrt"}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """ZF has fewer instances, in other chunks."""
    variants = {name: {"method": method} for name, method in METHODS.items()}
    variants["zf"] |= {"instances": 9, "chunk": 4}
    config = {"instances": 12, "backend": "torch", "grid": {"snr_db": [10, -5]}, "variants": variants}
    return seclm.sweep(config, tmp_path_factory.mktemp("sweep"))


def secrecy(method, snr_db, count=12):
    H = seclm.Scenario().sample(count, snr_db=snr_db).H
    return seclm.solve(H, method=method, backend="torch").rates.secrecy.numpy()


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_differences_have_the_interval_of_a_paired_t_test(result):
    table = result.differences("zf", variant="rzf")
    assert list(table["snr_db"]) == [10, -5] and list(table["pairs"]) == [9, 9]
    for row, snr_db in enumerate(table["snr_db"]):
        sums = (secrecy(method, int(snr_db), 9).sum(1) for method in ("rzf", "zf"))
        mean, half = table["clipped_secrecy_sum"][row], table["clipped_secrecy_sum_ci"][row]
        assert (mean - half, mean + half) == pytest.approx(stats.ttest_rel(*sums).confidence_interval(), abs=1e-4)


def test_the_interval_of_a_likely_rate_covers_the_truth_when_the_users_of_a_drop_move_together():
    generator, truth = np.random.default_rng(1), stats.norm.ppf(0.05) * np.sqrt(2)
    drops = (generator.normal(size=(30, 1)) + generator.normal(size=(30, 10)) for _ in range(30))
    found = np.array([likely_estimate(rates, None)[:2] for rates in drops])
    assert (abs(found[:, 0] - truth) < found[:, 1]).mean() >= 0.85
    assert found[:, 1].mean() == pytest.approx(2 * found[:, 0].std(), rel=0.3)


def test_a_figure_fits_a_column_and_has_the_chosen_curves_in_order(result, tmp_path):
    figure = result.plot_means(variant=[ODD, "rzf"], labels={"rzf": "$5 plan"}, ylabel="$y")
    assert legend(figure) == [ODD.replace("$", r"\$"), r"\$5 plan"]
    expected = [(snr_db, secrecy("rzf", snr_db).sum(1).mean()) for snr_db in (-5, 10)]
    np.testing.assert_allclose(figure.axes[0].lines[1].get_xydata(), expected, atol=1e-4)
    figure.savefig(tmp_path / "a.pdf")  # mathtext would fail to parse here
    written = (tmp_path / "a.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 250.56 " in written and b"/Type3" not in written and b"STIX" in written


def test_a_cdf_is_drawn_in_the_user_s_axes(result):
    figure = Figure()
    _, right = figure.subplots(1, 2)
    assert result.plot_cdf(ax=right, baseline="rzf", variant="zf", snr_db=10) is figure
    gains = secrecy("zf", 10, 9) - secrecy("rzf", 10, 9)
    np.testing.assert_allclose(right.lines[0].get_xdata(), np.percentile(gains, range(101)), atol=1e-4)
    assert right.get_xlabel() == "Secrecy rate per user minus RZF (bit/s/Hz)" and not figure.axes[0].lines


def test_a_table_has_the_means_and_keeps_text_as_text(result):
    lines = result.to_latex(intervals=False, digits=1, caption="50% of $x").splitlines()
    means = " & ".join(f"${secrecy('rzf', snr_db).sum(1).mean():.1f}$" for snr_db in (-5, 10))
    assert {r"\caption{50\% of \$x}", r"SNR (dB) & $-5$ & $10$ \\", rf"RZF & {means} \\"} <= set(lines)
    escaped = r"{[}a{]}\_b \& 5\% \#1 \$\textbackslash{}nosuch\{ \textasciitilde{}\textasciicircum{} $<$x$>$ -{}- é"
    assert any(line.startswith(escaped + r" $\alpha$=1, {*} & $") for line in lines)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_tables_compile(result, tmp_path):
    tables = result.to_latex(caption=ODD, baseline=ODD) + result.to_latex(None, ["sum_rate", "seconds"], snr_db=10)
    (tmp_path / "a.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}", "utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, capture_output=True)


def test_a_mat_file_has_text_as_cells_and_counts_as_doubles(result, tmp_path):
    result.to_mat(tmp_path / "a.mat", baseline="rzf", snr_db=10)
    stored = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert list(stored["summary"]["variant"]) == list(METHODS) and stored["summary"]["solved"].dtype == float
    np.testing.assert_allclose(stored["instances"][1]["secrecy_rate"], secrecy("zf", 10, 9), atol=1e-4)
    np.testing.assert_allclose(stored["cdf"]["secrecy_rate"][0, 50], np.median(secrecy("rzf", 10)), atol=1e-4)
    assert list(stored["differences"]["pairs"]) == [9, 12]


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_reads_all_of_a_name(result, tmp_path):
    result.to_mat(tmp_path / "a.mat", snr_db=10)
    code = "d = load('a.mat'); printf('%s|%d', d.summary.variant{3}, rows(d.instances{2}.secrecy_rate))"
    done = subprocess.run(["octave", "--no-gui", "--norc", "--eval", code], cwd=tmp_path, capture_output=True)
    assert done.stdout.decode() == f"{ODD}|9"


def test_drops_are_paired_and_a_baseline_must_be_one_curve(tmp_path):
    grid = {"method": ["mr", "p-mmse", "rzf"], "design_fadings": [8, 9], "bound": ["hardening", "instantaneous"]}
    result = seclm.sweep(ERGODIC | {"grid": grid, "uncertainty": False, "backend": "torch"}, tmp_path)
    with pytest.raises(seclm.InputError, match="also give its design_fadings"):
        result.differences("mr")
    table = result.differences({"method": "mr", "design_fadings": 8}, "likely_intended_rate", method="rzf")
    likely = result.summary()["likely_intended_rate"]
    np.testing.assert_allclose(table["likely_intended_rate"], likely[-2:] - likely[:2], atol=1e-6)
    figure = result.plot_cdf(method="p-mmse", design_fadings=8, labels={"P-MMSE, bound: hardening": "Book"})
    assert legend(figure) == ["Book", "P-MMSE, bound: instantaneous"]


def test_instances_that_missed_a_constraint_do_not_enter_a_table_in_silence(tmp_path):
    config = {"instances": 2, "snr_db": 0, "min_rate": 99, "max_iterations": 0, "starts": 1, "backend": "torch"}
    with pytest.warns(UserWarning, match="2 of these instances missed a constraint"):
        seclm.sweep(config, tmp_path).to_latex()


def test_a_failed_baseline_does_not_enter_a_difference_in_silence(tmp_path):
    def broken(H):
        return H.mH * float("nan")

    result = seclm.sweep(
        {"instances": 2, "snr_db": 0, "backend": "torch", "grid": {"method": [broken, "mrt"]}}, tmp_path
    )
    with pytest.warns(UserWarning, match="2 of these instances failed in their method"):
        result.differences("broken", method="mrt")


def test_the_command_writes_what_python_does(result, tmp_path):
    def export(name, *flags):
        assert main(["export", str(result.folder), "--out", str(tmp_path / name), *flags]) == 0
        return tmp_path / name

    flags = ["--where", f"variant={ODD}", "--where", "snr_db=-5,10", "--baseline", "zf"]
    expected = result.to_latex(labels={ODD: "a=b"}, baseline="zf", variant=ODD, digits=3)
    assert export("a.tex", *flags, "--label", f"{ODD}=a=b", "--digits", "3").read_text("utf-8") == expected
    with export("a.csv", *flags).open(encoding="utf-8") as file:
        assert [(row["snr_db"], row["pairs"]) for row in csv.DictReader(file)] == [("-5", "9"), ("10", "9")]
    assert "differences" in loadmat(export("a.mat", *flags))
    assert "Rate per user minus ZF" in export("a.svg", *flags, "--cdf", "--metric", "intended_rate").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out a.doc", "must end in .pdf"),
        ("--out a.pdf --caption x", "--caption doesn't apply to a plot of means"),
        ("--out a.csv", "give the --baseline"),
        ("--out a.tex --metric sumrate", "did you mean 'sum_rate'"),
        ("--out a.tex --metric outage_probability", "none of these points has"),
        ("--out a.tex --where variant=rzf,zff", "has variant = zff; it has rzf, zf"),
        ("--out a.tex --label zff=A", "did you mean 'zf'"),
        ("--out a.tex --x snr", "did you mean 'snr_db'"),
        ("--out a.tex --baseline zf --where variant=zf", "the baseline itself"),
        ("--out summary.csv --baseline zf", "it is an input"),
    ],
)
def test_a_mistake_is_named(result, flags, message, capsys, monkeypatch):
    monkeypatch.chdir(result.folder)
    assert main(["export", ".", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not list(result.folder.glob("a.*"))
