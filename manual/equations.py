"""A Markdown extension that turns LaTeX equations into MathML, which browsers render with no script."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

# What pymdownx.arithmatex makes of $...$ and of $$...$$.
EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


class MathML(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Renderer(md), "mathml", priority=0)


class _Renderer(Postprocessor):
    def run(self, text: str) -> str:
        return EQUATION.sub(_rendered, text)


def _rendered(found: re.Match[str]) -> str:
    opening, tag, latex, closing = found.groups()
    latex = re.sub(r"\\[lr]Vert", r"\\Vert", html.unescape(latex))  # the converter would stretch only the left one
    latex = re.sub(r"\\(sin|cos)\b", r"\\,\\\1\\,", latex)  # it sets no space around these
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):  # the converter passes such a command through
        raise ValueError(f"can't render {unknown[0]} in {latex}")
    return opening + mathml + closing
