import errno
from pathlib import Path

import numpy as np
import pytest

from training.__main__ import main, make_parser
from training.run import _file_channels

H = np.random.default_rng(0).normal(size=(20, 2, 2, 4, 2)).view(complex)[..., 0]
LEVELS = "--power 1 --noise 1"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("h.npz", h1=H[:, 0], h2=H[:, 1])
    np.save("re.npy", H.real.reshape(20, 4, 4))
    np.save("im.npy", H.imag.reshape(20, 4, 4))


@pytest.mark.parametrize(
    "flags", ["h.npz --var h1 --var h2 --layout bmn", "re.npy --imag-file im.npy --layout b(km=2)n"]
)
def test_training_reads_the_same_channels_in_every_way(flags):
    np.testing.assert_array_equal(_file_channels(make_parser().parse_args(f"--channels {flags} {LEVELS}".split())), H)


def test_a_failed_first_resume_point_is_named_and_draws_one_advice(monkeypatch, capsys):
    write = Path.write_bytes

    def fill_disk(path, data):
        if path.suffix == ".ckpt":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", fill_disk)
    flags = f"--out run --quiet --epoch-steps 1 --channels re.npy --layout bkn {LEVELS}".split()
    flags += ["--config", str(Path(__file__).with_name("tiny.toml"))]
    assert main(flags) == 1
    assert "resume.ckpt: No space left" in capsys.readouterr().err
    for again in (flags, [*flags, "--resume"]):
        assert main(again) == 2
        error = capsys.readouterr().err
        assert "move or delete" in error and "--resume" not in error
