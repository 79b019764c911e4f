from seclm_torch import plots
from seclm_torch.model.options import METHODS


def test_methods_differ_without_colour():
    looks = [plots.style(name) for name in (*METHODS, "learned", "sum-rate")]
    for feature in ("color", "marker", "linestyle"):
        assert len({look[feature] for look in looks}) == len(looks)


def test_a_users_label_is_drawn_as_text(tmp_path):
    canvas, (axes,) = plots.figure()
    plots.curve(axes, [0, 1], [1, 2], [0.1, 0.2], **plots.style("_mine $\\nosuch{$\x1b"))
    plots.legend(canvas)
    assert plots.save(canvas, tmp_path / "v1.2") == tmp_path / "v1.2.png"  # mathtext would fail to parse here
    assert [text.get_text().strip() for text in canvas.legends[0].get_texts()] == ["_mine \\$\\nosuch{\\$"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["v1.2.pdf", "v1.2.png"]
