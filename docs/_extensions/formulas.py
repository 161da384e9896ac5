"""Typeset formulas as MathML, which a browser draws with no script and no download."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def mathml(latex: str, display: str) -> str:
    # A browser leaves no space after the converter's own ln, and too much around a slash or a bar.
    markup = convert(re.sub(r"\\(ln|log)(?![a-z])", r"\\operatorname{\1}", latex), display=display)
    markup = re.sub(r"<mo\b(?=[^>]*>&#x000(2F|7C);)", '<mo lspace="0" rspace="0"', markup)
    # It takes ⪯ for a letter.
    return markup.replace("<mi>&#x02AAF;</mi>", "<mo>&#x02AAF;</mo>")


def inline(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def block(page: HTML5Translator, node: nodes.math_block) -> None:
    """Formulas that a `\\qquad` separates are set apart, so that a narrow page can stack them."""
    parts = "".join(mathml(part, "block") for part in node.astext().split(r"\qquad"))
    page.body.append(f'<div class="math">{parts}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
