"""Every built-in subspace learner can begin with a given span."""

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.learners.parts.subspace import has_components
from tests.support import LEARNERS, assert_close, losses, orthonormal, over

K, N = 2, 9
START = orthonormal(3, K, N)
SUBSPACE_LEARNERS = [
    *filter(has_components, LEARNERS),
    oa.Tracker(oa.FollowTheLeader(K), robust=True, auto_mean=True),
]


def stream(plane, rounds=30):
    random = np.random.default_rng(0)
    return random.normal(size=(rounds, K)) @ plane / 3 + 1e-3 * random.normal(size=(rounds, N))


@over(SUBSPACE_LEARNERS)
def test_the_components_begin_with_the_span_of_the_start(learner):
    def held(start):
        return learner.components(learner.init(np.zeros(N, np.float32), start))

    found = np.asarray(jax.jit(held)(START))
    assert found.dtype == np.float32
    assert_close(found.T @ found, START.T @ START, 1e-5)


@pytest.mark.long
@over(SUBSPACE_LEARNERS)
def test_a_true_start_helps_and_a_bad_one_is_refused(learner):
    xs = stream(START)
    warm = losses(learner, xs, state=learner.init(xs[0], START))
    assert warm.sum() < losses(learner, xs, state=learner.init(xs[0])).sum() / 2
    for start, message in [(2 * START, "orthonormal"), (START[:1], "shape"), (START.T, "shape")]:
        with pytest.raises(oa.InputError, match=message):
            learner.init(xs[0], start)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_wrong_start_is_left_behind_at_any_scale(scale):
    plane, learner = orthonormal(4, K, N), oa.FollowTheLeader(K)
    state = oa.run(learner, scale * stream(plane), state=learner.init(np.zeros(N), START))[0]
    held = np.asarray(learner.components(state))
    assert_close(held.T @ held, plane.T @ plane, 0.01)
