import jax
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import oapca_jax as oa
from oapca_jax.geometry.corners import systematic_sample
from tests.reference import paper
from tests.support import assert_close

N = 6
cap, decompose = (jax.jit(f, static_argnums=1) for f in (oa.cap, oa.decompose))
# Whole exponents make ties common.
weights = st.lists(st.integers(-30, 0) | st.floats(-8, 0), min_size=N, max_size=N).map(
    lambda logs: np.exp(logs) / np.exp(logs).sum()
)
sizes = st.integers(1, N - 1)


@given(weights, sizes)
def test_capping_equals_the_loop(w, d):
    assert_close(cap(w, d), paper.cap(w, d), 1e-13)


@given(weights, sizes)
def test_capping_is_the_relative_entropy_projection(w, d):
    # The entropy is convex, so p is its minimum if no feasible point lies downhill of p.
    p = np.asarray(cap(w, d))
    slope = np.log(p / w)
    downhill = scipy.optimize.linprog(slope, A_eq=np.ones((1, N)), b_eq=[1], bounds=(0, 1 / d))
    assert p.sum() == pytest.approx(1)
    assert p.max() <= 1 / d + 1e-15
    assert downhill.fun >= slope @ p - 1e-7


@given(weights, sizes)
def test_a_decomposition_has_n_corners_and_sums_back(w, d):
    w = paper.cap(w, d)
    p, corners = map(np.asarray, decompose(w, d))
    assert corners.shape == (N, N)
    assert_close(np.sort(corners), np.tile([0] * (N - d) + [1 / d] * d, (N, 1)), 0)
    assert p.min() >= 0
    assert_close(p @ corners, w, 1e-14)


@given(weights, sizes)
def test_systematic_samples_are_distinct_and_have_the_marginals(w, d):
    inclusion, keys = 1 - d * paper.cap(w, d), jax.random.split(jax.random.key(0), 4000)
    drawn = np.asarray(jax.vmap(systematic_sample, (0, None, None))(keys, inclusion, N - d))
    assert (np.diff(drawn) > 0).all()
    assert_close(np.bincount(drawn.ravel(), minlength=N) / len(keys), inclusion, 0.03)


def test_capping_keeps_zeros():
    assert_close(oa.cap([0.9, 0.1, 0, 0], 2), [0.5, 0.5, 0, 0])


@pytest.mark.parametrize(
    ("function", "w", "d", "message"),
    [
        (oa.cap, [0.5, 0.5], 2, "d must be from 1 to n - 1"),
        (oa.cap, [1.0, 0.0, 0.0], 2, "at least d = 2 positive"),
        (oa.cap, [1.5, -0.5], 1, "non-negative"),
        (oa.cap, [[0.5, 0.5]], 1, "must be a vector"),
        (oa.decompose, [0.8, 0.1, 0.1], 2, "cap it first"),
        (oa.decompose, [0.1, 0.1, 0.1], 2, "sum to 1"),
    ],
)
def test_bad_weights_are_refused(function, w, d, message):
    with pytest.raises(oa.InputError, match=message):
        function(w, d)
