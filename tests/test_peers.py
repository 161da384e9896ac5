"""The table of peers treats the mean alike for all, and its search finds what it should."""

import numpy as np
import pytest

from experiments import common, peers, rivals
from experiments.tuning import Scores, descend
from tests.reference.baselines import missed
from tests.support import assert_close, rows

XS = rows(0, 30, 6) + 1


def test_the_running_mean_is_plain_up_to_its_memory_and_then_forgets():
    centred = rivals.less_running_mean(XS, 4)
    assert_close(centred[:5], [0 * XS[0], *(XS[t] - XS[:t].mean(axis=0) for t in range(1, 5))])
    assert_close(XS[5] - centred[5], 0.75 * XS[:4].mean(axis=0) + 0.25 * XS[4])


def test_incremental_pca_without_its_mean_is_a_truncated_svd_of_the_raw_rows():
    held, total = XS[:2], np.sum(XS[:2] ** 2)
    for x in XS[2:]:
        total += missed(x, held)
        _, values, axes = np.linalg.svd(np.vstack([held, x]))
        held = values[:2, None] * axes[:2]
    assert rivals.incremental_pca(XS, 2, 1, own_mean=False) == pytest.approx(total)


def test_precise_without_its_mean_is_precise_on_rows_centred_for_it():
    rate = 1 / 3  # At this rate and k = 2, its mean is the plain one for three rows, as ours is.
    xs = np.vstack([np.zeros(6), XS])
    given = rivals.factor_covariance(rivals.less_running_mean(xs, 3), 2, rate, own_mean=False)
    assert given == pytest.approx(rivals.factor_covariance(xs, 2, rate))
    assert given != pytest.approx(rivals.factor_covariance(xs, 2, rate, own_mean=False))


def test_the_search_follows_a_valley_and_a_second_search_computes_nothing(tmp_path):
    def search(compute):
        scores = Scores(tmp_path / "runs.jsonl")
        axes = range(12), [*range(11), np.inf]
        return descend(lambda *at: scores.once(at, lambda: compute(*at)), axes, [(0, 0)])

    assert search(lambda a, b: (a - 7) ** 2 + 1 / (1 + b) + a / (9 + b)) == (7, np.inf)
    assert search(lambda a, b: pytest.fail("computed twice")) == (7, np.inf)


@pytest.mark.parametrize(("kind", "k"), peers.TABLES)
def test_the_page_shows_what_the_record_holds(kind, k):
    page = peers.RECORD.with_suffix(".md").read_text("utf-8")
    assert f"<!-- {kind} {k} -->\n{peers.loss_table(peers.recorded(), kind, k)}\n<!--" in page


def test_each_setting_at_an_end_of_its_grid_is_marked():
    assert peers.in_words("`AdaptivePCA` (η, α)", (100, 0.1, np.inf)) == "η=100†, α=0.1, m=∞†"
    assert peers.in_words("Window (rows)", (2, None)) == "rows=2†"
    assert peers.in_words("`AutoPCA`", (None,)) == ""


def test_a_table_has_a_legend_only_if_it_has_a_mark():
    inside, marked = (common.markdown(["η"], [[common.shown(eta, (1, 2, 3))]]) for eta in (2, 3))
    assert inside == "| η |\n|---|\n| 2 |"
    assert marked.endswith("| 3† |\n\n† Best setting at an end of its grid.")
