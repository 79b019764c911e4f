"""A Griffe extension that shows the example of a docstring as code, and lets one entry describe several arguments."""

import re
import textwrap
from typing import Any

import griffe

EXAMPLE = re.compile(r"^Example:\n((?:(?: {4}.*)?(?:\n|\Z))+)", re.MULTILINE)
SESSION = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
SEVERAL_NAMES = re.compile(r"^ {4}\w+(?:, \w+)+:", re.MULTILINE)


class ProjectStyle(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            # Griffe takes whatever follows a plain space for the type.
            text = SEVERAL_NAMES.sub(lambda found: found[0].replace(", ", ",\N{EN SPACE}"), obj.docstring.value)
            text = SESSION.sub(lambda found: _fenced(found[0], "pycon"), text)
            obj.docstring.value = EXAMPLE.sub(lambda found: _fenced(found[1], "python") + "\n\n", text)


def _fenced(code: str, language: str) -> str:
    return f"```{language}\n{textwrap.dedent(code).strip()}\n```"
