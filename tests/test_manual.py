"""Every code block of the README and the manual runs, or follows a line `<!-- not run: REASON -->`.

A page's blocks run in order in one empty folder, and its Python blocks share their variables. A `toml` block begins
with `# NAME.toml`, and is saved under that name. `text` and `bibtex` blocks hold no code.
"""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests.manual_pages import BLOCK, PAGES, blocks_of, text_of
from tests.shared_data import ROOT


def run_page(page, text):
    variables = {"__name__": __name__}
    for block in blocks_of(text):
        where = f"{page}, line {block.line}"
        if block.excuse or block.language in ("text", "bibtex"):
            continue
        if block.language in ("python", "py"):
            exec(compile("\n" * (block.line - 1) + block.code, str(ROOT / page), "exec"), variables)
        elif block.language == "sh":
            for command in block.code.replace("\\\n", " ").splitlines():
                assert run_command(command) == 0, f"{where}: {command}"
        elif block.language == "toml" and (name := re.match(r"# (\S+\.toml)\b", block.code)):
            tomllib.loads(block.code)
            Path(name[1]).write_text(block.code, encoding="utf-8")
        else:
            pytest.fail(f"{where}: this block can't be run, and gives no reason")


def run_command(command):
    words = shlex.split(command, comments=True)
    if words[:1] == ["seclm"]:  # in this process, which has imported torch already
        return main(words[1:])
    assert not {"pip", "make"} & set(words[:3]), "the tests install nothing"
    paths = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    return subprocess.run(command, shell=True, env=os.environ | paths, check=False).returncode


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with torch.random.fork_rng(devices=[]), plt.rc_context():
        yield tmp_path
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_a_page_runs(page, empty_folder):
    run_page(page, text_of(page))


@pytest.mark.parametrize("page", PAGES)
def test_no_code_escapes_by_being_indented(page):
    assert not re.findall(r"\n\n {4}(\S.*)", BLOCK.sub("", text_of(page)))


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("```python\n1 / 0\n```", ZeroDivisionError),
        ("```sh\nseclm solve absent.npz\n```", AssertionError),
        ("```sh\nexit 3\n```", AssertionError),
        ("```toml\n# a.toml\nusers 4\n```", tomllib.TOMLDecodeError),
        ("```matlab\nK = 4;\n```", pytest.fail.Exception),
    ],
)
def test_a_bad_block_is_noticed_unless_it_has_a_reason(block, error, empty_folder):
    with pytest.raises(error):
        run_page("page.md", f"Text.\n\n{block}\n")
    run_page("page.md", f"Text.\n\n<!-- not run: it fails -->\n{block}\n")


def test_the_navigation_and_the_contents_list_every_page():
    pages = {page.removeprefix("docs/") for page in PAGES[1:]}
    assert set(re.findall(r"[\w/-]+\.md", text_of("mkdocs.yml"))) >= pages
    assert set(re.findall(r"\(([\w/-]+\.md)\)", text_of("docs/index.md"))) >= pages - {"index.md"}


def test_the_readmes_links_lead_somewhere():
    """The manual's own links are checked when it is built."""
    for link in re.findall(r"\]\(([^)]+)\)", text_of("README.md")):
        assert (ROOT / link).is_file(), link


def test_what_to_cite_has_bibtex_and_this_version():
    bibtex = text_of("references.bib")
    assert set(re.findall(r"@\w+\{(\w+),", bibtex)) == set(re.findall(r"`(\w+)`", text_of("docs/citing.md")))
    assert f"version {seclm.__version__}" in bibtex and f"version: {seclm.__version__}\n" in text_of("CITATION.cff")
