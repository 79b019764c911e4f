"""Gives a page to each file outside docs/ that the manual links to, so that a link works in both places."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml"}


def pages() -> Iterator[tuple[Path, str]]:
    """The name within the manual and the Markdown of each page: those of docs/, then the files that they link to."""
    sources = sorted(DOCS.rglob("*.md"))
    for source in sources:  # it grows on the way
        text = source.read_text(encoding="utf-8")
        if source.suffix == ".md":
            linked = {(source.parent / link).resolve() for link in LINK.findall(text)}
            sources += sorted(path for path in linked - {*sources} if path.is_file() and not path.is_relative_to(DOCS))
            yield _name(source), _relinked(text, source)
        else:
            language = LANGUAGES.get(source.suffix, "text")
            yield _name(source), f"# `{source.relative_to(ROOT).as_posix()}`\n\n```{language}\n{text}```\n"


def _name(path: Path) -> Path:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS)
    return Path("repository", path.relative_to(ROOT)).with_suffix(".md")


def _relinked(text: str, source: Path) -> str:
    def moved(link: re.Match[str]) -> str:
        path = (source.parent / link[0]).resolve()
        if not path.is_file():
            return link[0]  # for the build to report
        return Path(os.path.relpath(_name(path), _name(source).parent)).as_posix()

    return LINK.sub(moved, text)
