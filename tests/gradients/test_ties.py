"""At and near a tie, at any scale, a derivative is right or NaN."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from tests.support import assert_close, orthonormal, rows

long = pytest.mark.long


def from_below(function, point, step):
    """One-sided differences of second order, since no weight may pass the even rest."""
    moves = step * np.eye(len(point))
    found = [3 * function(point) - 4 * function(point - h) + function(point - 2 * h) for h in moves]
    return np.array(found) / (2 * step)


@pytest.mark.parametrize("rank", [6, pytest.param(12, marks=long)])
def test_a_start_whose_weights_tie_with_the_tail(rank):
    learner, xs = oa.AdaptivePCA(2, 1.0, 1e-3, rank=rank), rows(0, 12, 12)

    @jax.jit
    def total(weights):
        state = learner.init(xs[0], (orthonormal(0, 2, 12), weights))
        return oa.run(learner, xs, state=state)[1].loss.sum()

    gradient = jax.jit(jax.grad(total))
    for weights in [1 / 12, 1 / 12], [0.04, 0.96 / 11]:
        found, weights = gradient(np.array(weights)), np.array(weights)
        if rank < 12:
            assert np.isnan(found).all()
        else:
            assert_close(found, from_below(total, weights, 1e-6), 1e-5)
    for weights in np.array([[0.05, 0.05], [0.03, 0.06], [1 / 12 - 1e-5, 1 / 12 - 2e-5]]):
        assert_close(gradient(weights), from_below(total, weights, 1e-8), 1e-4)


def test_a_start_on_the_cap_has_its_derivative_and_a_weight_of_zero_has_none():
    learner, x = oa.SubsetOfExperts(2, 1.0, 0.1), np.array([0.1, 0.5, 0.2, 0.9])
    gradient = jax.jit(jax.grad(lambda w: learner.step(learner.init(x, w), x)[1].loss))
    for w in np.array([[0.5, 0.25, 0.125, 0.125], [0.5, 0.25, 0.25, 0]]):
        # The loss is 2·w·x/Σw.
        expected = np.where(w > 0, 2 * (x - w @ x), np.nan)
        np.testing.assert_allclose(gradient(w), expected)


@functools.partial(jax.jit, static_argnums=0)
def reports(learner, xs, change):
    """The tangents of each round's components and of their loss."""

    def read(xs):
        trace = oa.run(learner, xs, record=oa.AdaptivePCA.components)[1]
        return trace.record, trace.components_loss

    return jax.jvp(read, (xs,), (change,))


@long
@pytest.mark.parametrize(("n", "rank"), [(5, 5), (8, 4), (200, 6)])
def test_the_components_of_short_rows_have_a_derivative(n, rank):
    learner, unit = oa.AdaptivePCA(2, 1.0, 1e-3, rank=rank), rows(0, 24, n)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    noise = np.random.default_rng(0).normal(size=unit.shape)
    for length in 1, 0.1, 0.02, 0.01, 1e-3, 1e-4:
        xs, change = length * unit, length * noise
        above, below = (reports(learner, xs + h * change, change)[0] for h in (1e-5, -1e-5))
        for dtype, tolerance in (np.float64, 2e-3), (np.float32, 0.03):
            found = reports(learner, xs.astype(dtype), change.astype(dtype))[1]
            for tangent, high, low in zip(found, above, below, strict=True):
                expected = np.reshape((high - low) / 2e-5, (24, -1))[2:]
                error = np.abs(np.reshape(tangent, (24, -1))[2:] - expected).max(axis=1)
                assert not np.any(error > tolerance * np.abs(expected).max())
                # A row of 0.001 moves an eigenvalue of ln M by a few roundings of float32.
                if dtype is np.float64 or length >= 0.02:
                    assert np.isnan(error).sum() <= (dtype is np.float32)


@long
def test_a_lasting_tie_stays_one():
    for length in 1, 0.02, 0.002:
        xs = (length * rows(0, 3000, 1) * orthonormal(0, 1, 5)).astype(np.float32)
        held, paid = reports(oa.AdaptivePCA(2, 1.0, 1e-3), xs, jnp.ones_like(xs))[1]
        assert np.isfinite(held[-1, 0]).all()
        assert np.isnan(held[2:, 1]).all()
        assert np.isnan(paid[2:]).all()
