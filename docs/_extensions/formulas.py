"""Typeset formulas as MathML, which a browser draws with no script and no download."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def mathml(node: nodes.Element, display: str) -> str:
    # A browser leaves no space after the converter's own ln.
    return convert(node.astext().replace(r"\ln", r"\operatorname{ln}"), display=display)


def inline(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def block(page: HTML5Translator, node: nodes.math_block) -> None:
    page.body.append(f'<div class="math">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
