"""`python -m manual` builds site/, and fails on any warning or broken link.

It copies docs/ to out/manual/, fills in the reference and the linked files there, and runs Zensical on the copy.
"""

import shutil
import subprocess
import sys

from . import reference, repository_files
from .repository_files import DOCS, ROOT

COPY = ROOT / "out" / "manual"  # the docs_dir of mkdocs.yml


def main() -> int:
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(DOCS, COPY)
    for name, text in repository_files.pages():
        (COPY / name).parent.mkdir(parents=True, exist_ok=True)
        (COPY / name).write_text(reference.filled(text), encoding="utf-8")
    return subprocess.run([sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
