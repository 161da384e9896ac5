import io

import jax
import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.text import Text

import oapca_jax as oa
from oapca_jax import plots
from oapca_jax.plots import lettering
from oapca_jax.studies.results import Runs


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


NAME = "a$b$"


def a_map(**coords):
    loss = np.random.default_rng(0).uniform(1, 2, [*map(len, coords.values())])
    about = {"draws": None, "rounds": [], "metrics": {3 * NAME: loss}}
    result = oa.SweepResult(coords, loss, 0 * loss, 0 * loss, settings={}, versions={}, **about)
    return plots.heat_map(result, NAME, {NAME: (NAME, NAME)}, of=3 * NAME)


def a_study(**conditions):
    values = {NAME: np.ones((*map(len, conditions.values()), 2))}
    return oa.StudyResult({NAME: Runs({}, {}, values)}, conditions, [0, 1]).plot()


@pytest.mark.parametrize(
    "draw",
    [
        lambda: a_map(**{NAME: [NAME, 2 * NAME], "b": [NAME, 2 * NAME]}),
        lambda: a_map(**{NAME: [NAME, 2 * NAME]}),
        lambda: a_study(**{NAME: [NAME, "b"], "b": [NAME]}),
        a_study,
        lambda: plots.cumulative_losses({NAME: np.ones(3)}, NAME),
        lambda: plots.portfolio(np.ones((9, 1)), [NAME], {NAME: np.ones(9)}, 4, NAME),
        lambda: plots.tracking(*[np.arange(3)] * 3, NAME, axis=NAME),
    ],
)
def test_every_dollar_is_escaped_once(draw):
    texts = [text.get_text() for text in draw().findobj(Text) if "a" in text.get_text()]
    assert any("$" in text for text in texts)
    assert not [
        text
        for text in texts
        if {"$", "\\"} & set(text.replace(r"a\$b\$", "")) and "math" not in text
    ]


def test_the_scale_of_a_regret_map_has_round_ticks():
    xs = np.random.default_rng(0).uniform(size=(30, 3))
    ticks = plots.regret_map(oa.problems.Experts(2), xs, xs[:, 0], "").axes[1].get_yticks()
    assert ticks.min() < 0 < ticks.max()
    assert ticks == pytest.approx([float(f"{tick:.2g}") for tick in ticks])


@pytest.mark.parametrize(("etas", "is_marked"), [([0.1, 0.2], True), ([1e-3, 3.0, 1e3], False)])
def test_a_best_setting_on_the_edge_of_the_grid_is_marked(etas, is_marked):
    xs = oa.data.toy(jax.random.key(0), n=5, length=40, noise=0.2)
    result = oa.sweep(oa.AdaptivePCA(2, 1.0, 1e-3), xs, {"eta": etas, "alpha": [1e-3]})
    assert (result.best["eta"] in (etas[0], etas[-1])) == is_marked
    assert ("edge" in plots.heat_map(result).legends[0].texts[0].get_text()) == is_marked


def test_a_learner_keeps_its_colour_whatever_is_drawn_beside_it():
    def colour(*names):
        made = plots.cumulative_losses(dict.fromkeys(names, np.ones(3)), "")
        return made.axes[0].lines[-1].get_color()

    alone = colour("follow the leader")
    assert alone == colour("static PCA", "mine", "follow the leader")
    assert [alone] == plots.colours(["FollowTheLeader"])
