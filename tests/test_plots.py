import io

import numpy as np
import pytest
from matplotlib import font_manager

from oapca_jax import plots
from oapca_jax.plots import lettering


def legend_after_drawing(labels):
    """A missing glyph would warn, and warnings are errors."""
    figure = plots.cumulative_losses(dict.fromkeys(labels, np.ones(3)), labels[-1])
    figure.savefig(io.BytesIO(), format="png")
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_no_name_vanishes_from_a_legend():
    assert legend_after_drawing(["_hidden", "__", "Δt"]) == ["_hidden", "__", "Δt"]


@pytest.fixture
def only_matplotlibs_fonts(monkeypatch):
    fonts = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", fonts)
    lettering._lender.cache_clear()
    yield
    lettering._lender.cache_clear()


def test_a_letter_is_borrowed_from_another_font_or_else_spelled(only_matplotlibs_fonts):
    # Of Matplotlib's own fonts, only STIX has の.
    assert legend_after_drawing(["の", "中国银行", "삼성"]) == ["の", "ZhongGuoYinXing", "SamSeong"]
