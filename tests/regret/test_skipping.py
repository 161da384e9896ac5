"""No verdict and no regret rests on rows that a learner chose to skip."""

import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from tests.own_learners import Forgetful
from tests.support import losses, rows

XS = rows(0, 16, 4)


class Choosy(Forgetful):
    def is_valid(self, x):
        return jnp.isfinite(x).all() & (x[0] > 0)


class Secretive(Choosy):
    def skipped(self, state, info):
        return oa.Info(info.loss + 1e-9)


class Sulking(Forgetful):
    def update(self, state, x):
        state, info = super().update(state, x)
        return state, oa.Info(jnp.where(info.loss < 0.1, info.loss, 0), info.loss < 0.1)


MEASURES = [
    oa.verify,
    oa.static_regret,
    oa.adaptive_regret,
    oa.regret_certificate,
    lambda *run: oa.interval_regret(*run, 0, len(XS)),
    lambda *run: oa.switching_regret(*run, 1),
    lambda *run: oa.dynamic_regret(*run, [np.eye(2, 4)] * len(XS)),
]


@pytest.mark.parametrize(
    "learner", [Choosy(2), Secretive(2), Sulking(2)], ids=lambda one: type(one).__name__
)
def test_a_learners_own_skips_are_refused(learner):
    own, honest = losses(learner, XS), losses(Forgetful(2), XS)
    is_skipped = own < 0.1 if type(learner) is Sulking else XS[:, 0] <= 0
    is_skipped &= honest >= 0.1 if type(learner) is Sulking else True
    message = f"skipped {is_skipped.sum()} of the finite rows, first in round {is_skipped.argmax()}"
    with pytest.raises(oa.InputError, match=message):
        oa.verify(learner, XS)
    for measure in MEASURES:
        with pytest.raises(oa.InputError, match=message):
            measure(learner, XS, own)
        # It may still name the problem for the losses of another algorithm.
        measure(learner, XS, np.sum(XS**2, axis=1))
    implied = oa.switching_regret(learner, XS, np.sum(XS**2, axis=1), 1)
    assert not implied.bounds
    assert message in implied.notes[0]


def test_an_honest_zero_and_a_row_that_is_not_finite_are_no_skip():
    xs = np.eye(4)[[3, 3, 3, 2, 2, 0]]
    xs[4, 0] = np.nan
    for learner in oa.FollowTheLeader(2), oa.FollowTheLeader(2, rank=9):
        paid = losses(oa.FollowTheLeader(2), xs).round(12)
        assert paid[2] == 0
        assert oa.static_regret(learner, xs, paid) == pytest.approx(paid.sum() - 1)
    assert oa.verify(oa.FollowTheLeader(2), xs).regret > 0
