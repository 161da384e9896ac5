"""Users' names in a figure, whatever they start with and whatever their script."""

import functools
import io
from typing import Any

from anyascii import anyascii
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

# Legends leave out a label that starts with an underscore, unless this stands before it.
_SHIELD = "\N{ZERO WIDTH SPACE}"


def plain(text: str) -> str:
    r"""Keep a name from being read as mathematics, hidden, or drawn as boxes.

    A letter that no installed font has is spelled in Latin ones.

    >>> from oapca_jax import plots
    >>> print(plots.plain("$1 or $2"))
    \$1 or \$2
    """
    for letter in _foreign(text):
        if _lender(letter) is None:
            text = text.replace(letter, anyascii(letter) or f"U+{ord(letter):04X}")
    return _SHIELD * text.startswith("_") + text.replace("$", r"\$")


class LegibleAxes(Axes):
    def legend(self, *args: Any, **kwargs: Any) -> Legend:
        legend = super().legend(*args, **kwargs)
        for text in legend.get_texts():
            text.set_text(text.get_text().removeprefix(_SHIELD))
        return legend


class LegibleFigure(Figure):
    """A letter that the font lacks comes from another installed font."""

    def draw(self, renderer: RendererBase) -> None:
        for text in self.findobj(Text):
            if lenders := {*filter(None, map(_lender, _foreign(text.get_text())))}:
                text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *sorted(lenders)])])
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """IPython shows a figure by itself only once pyplot has made one."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def _foreign(text: str) -> set[str]:
    """The letters that the default font lacks."""
    if text.isascii():
        return set()
    return set(text) - _letters(font_manager.findfont(font_manager.FontProperties())) - {"\n"}


@functools.cache
def _lender(letter: str) -> str | None:
    """An installed family that has the letter. Matplotlib's last resort only has boxes."""
    for font in font_manager.fontManager.ttflist:
        is_regular = font.style == "normal" and font.weight in (400, "normal")
        if is_regular and "Last Resort" not in font.name and letter in _letters(font.fname):
            return str(font.name)
    return None


@functools.cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # The list of fonts is a cache, and may name one that is gone.
        return frozenset()
