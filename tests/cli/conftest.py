import shlex

import pytest

from seclm_torch.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its exit code and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        returned = main(shlex.split(line))
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed

    return run
