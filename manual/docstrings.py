"""A Griffe extension that shows the example of a docstring as code."""

import re
import textwrap
from typing import Any

import griffe

EXAMPLE = re.compile(r"^Example:\n((?:(?: {4}.*)?(?:\n|\Z))+)", re.MULTILINE)
SESSION = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class ExamplesAsCode(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = SESSION.sub(lambda found: _fenced(found[0], "pycon"), obj.docstring.value)
            obj.docstring.value = EXAMPLE.sub(lambda found: _fenced(found[1], "python") + "\n\n", text)


def _fenced(code: str, language: str) -> str:
    return f"```{language}\n{textwrap.dedent(code).strip()}\n```"
