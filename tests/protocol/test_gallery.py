"""`check_learner` refuses each learner of the gallery by its rule, and passes its honest twin."""

import jax.numpy as jnp
import pytest

import oapca_jax as oa
from oapca_jax.testing import check_learner
from tests.protocol import gallery
from tests.support import covariances, rows

QUICK = [gallery.PeekingExperts, gallery.Free, gallery.Uncapped, gallery.SkippingFalls]
TWINS = [*dict.fromkeys(cls.__bases__[-1] for cls, _, _ in gallery.WRONG)]
long = pytest.mark.long


@pytest.mark.parametrize(
    ("cls", "rule", "words"),
    [
        pytest.param(*wrong, id=wrong[0].__name__, marks=[long] * (wrong[0] not in QUICK))
        for wrong in gallery.WRONG
    ],
)
def test_a_wrong_learner_is_refused_by_its_rule(cls, rule, words):
    with pytest.raises(AssertionError, match=f'^{cls.__name__} breaks "{rule}".*{words}'):
        check_learner(cls())


@long
@pytest.mark.parametrize("cls", TWINS + gallery.UNUSUAL, ids=lambda cls: cls.__name__)
def test_an_honest_learner_passes(cls):
    check_learner(cls())


def test_the_gallery_covers_the_four_problems():
    assert len(gallery.WRONG) >= 20
    assert len({cls().problem() for cls, _, _ in gallery.WRONG}) == 4


class Unshared(oa.Learner):
    """Its weights underflow on a long stream, and its loss is then NaN, which flatters nobody."""

    def problem(self):
        return oa.problems.Experts(5)

    def initial_state(self, n, dtype):
        return jnp.ones(n, dtype)

    def update(self, state, x):
        return state * jnp.exp(-x), oa.Info(state @ x / state.sum())


@long
def test_a_late_underflow_is_let_through():
    assert jnp.isnan(oa.run(Unshared(), jnp.ones((800, 6)))[1].loss[-1])
    check_learner(Unshared())


@long
@pytest.mark.parametrize(
    ("wrong", "xs"),
    [
        (gallery.PeekingPCA, rows(0, 8, 40)),
        (gallery.ShowingTheBottom, rows(0, 8, 40)),
        (gallery.HoldingCash, rows(0, 8, 40)),
        (gallery.PeekingSphere, covariances(0, 5, 3)),
        (gallery.PeekingAtTheMean, 50 + 10 * rows(0, 30, 3)),
    ],
    ids=["wide", "wide components", "wide simplex", "matrices", "raw rows"],
)
def test_other_streams_tell_the_twins_apart_too(wrong, xs):
    check_learner(wrong.__bases__[-1](), xs)
    with pytest.raises(AssertionError, match="breaks"):
        check_learner(wrong(), xs)
