"""The hand-written pages and their code blocks."""

import re
from typing import NamedTuple

from tests.shared_data import ROOT

PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(?:<!-- not run: ([^\n]+) -->\n+)?( *)```(\w*)\n(.*?)^\2```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    code: str
    line: int  # of the code's first line in the page
    excuse: str | None  # why it can't run in the tests


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks_of(text):
    return [
        Block(found[3], re.sub(f"(?m)^{found[2]}", "", found[4]), text.count("\n", 0, found.start(4)) + 1, found[1])
        for found in BLOCK.finditer(text)
    ]
