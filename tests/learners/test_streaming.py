"""The streaming path gives what `run` gives, however the stream is cut."""

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.geometry import rotations
from oapca_jax.learners import streaming
from oapca_jax.learners.parts import scale
from oapca_jax.sklearn import OnlinePCA
from tests.support import assert_close, orthonormal, rows

WIDE = 100


def with_trouble(xs):
    xs = np.where(np.random.default_rng(0).random(xs.shape) < 0.01, np.nan, xs)
    xs[20], xs[30], xs[40] = np.nan, 0, 1e4
    return xs


def wide_streams():
    rng = np.random.default_rng(0)
    plane = rng.normal(size=(150, 3)) @ orthonormal(0, 3, WIDE)
    return {
        "troubled": with_trouble(5 + rows(0, 150, WIDE)),
        "flat": plane,
        "nearly flat": plane + np.geomspace(1e-1, 1e-15, 150)[:, None] * rows(1, 150, WIDE),
        "repeated": np.repeat(rows(0, 50, WIDE), 3, axis=0),
        "still at first": np.vstack([np.ones((30, WIDE)), rows(0, 120, WIDE)]),
    }


@pytest.mark.long
def test_feed_equals_run_and_any_cut_keeps_every_bit():
    xs, tracker = with_trouble(rows(0, 400, 6)), oa.Tracker(oa.AutoPCA(2))
    xs[50, 1] = np.inf
    first = streaming.first_state(tracker, 6, float)
    state, trace = streaming.feed(tracker, first, xs)
    expected, traced = oa.run(tracker, xs)
    assert_close(
        trace._replace(record=trace.record[:2]), traced._replace(record=traced.record[:2]), 1e-6
    )
    assert_close(np.cos(trace.record.turn), np.cos(traced.record.turn))
    assert_close((state.axes, state.mean), (expected.axes, expected.mean))
    assert_close(state.inner.members[0], expected.inner.members[0])

    cut, traces = first, []
    for part in np.split(xs, [1, 20, 21, 300]):
        cut, one = streaming.feed(tracker, cut, part)
        traces.append(one)
    assert_close((cut, jax.tree.map(lambda *v: np.concatenate(v), *traces)), (state, trace), 0)


@pytest.mark.long
@pytest.mark.parametrize("name", wide_streams())
def test_the_estimator_gives_what_run_gives_on_wide_rows(name):
    xs = wide_streams()[name]
    model, expected = OnlinePCA(2).fit(xs), oa.run(oa.Tracker(oa.AutoPCA(2)), xs)[0]
    assert_close((model.components_, model.mean_), (expected.axes, expected.mean))


@pytest.mark.parametrize("name", wide_streams())
def test_any_split_of_wide_rows_keeps_every_bit_and_the_one_program(name, caplog):
    xs = wide_streams()[name]
    whole, model = OnlinePCA(2).fit(xs), OnlinePCA(2)
    for i, batch in enumerate(np.split(xs, [1, 2, 3, 20, 21, 22, 60, 61, 140, 149])):
        with jax.log_compiles():
            model.partial_fit(batch)
            if i % 4 == 1:
                assert np.isfinite(model.components_).all()
    for attribute in ("components_", "mean_", "explained_variance_", "var_"):
        assert_close(getattr(model, attribute), getattr(whole, attribute), 0)
    assert "XLA compilation" not in caplog.text


@pytest.mark.parametrize("name", wide_streams())
def test_reading_after_every_row_keeps_every_bit(name):
    xs = wide_streams()[name]
    whole, model = OnlinePCA(2).fit(xs), OnlinePCA(2)
    for x in xs:
        assert np.isfinite(model.partial_fit(x[None]).components_).all()
    for attribute in ("components_", "mean_", "explained_variance_", "var_"):
        assert_close(getattr(model, attribute), getattr(whole, attribute), 0)


@pytest.mark.long
@pytest.mark.parametrize("noise", [0.3, 0.02, 0])
def test_wide_components_stay_orthonormal_in_float32(noise):
    rng, plane = np.random.default_rng(0), orthonormal(0, 2, WIDE)
    xs = rng.normal(size=(5000, 2)) * [3, 2] @ plane + noise * rng.normal(size=(5000, WIDE)) / 10
    axes = OnlinePCA(2).fit(np.float32(xs)).components_
    assert_close(axes @ axes.T, np.eye(2), 1e-4)
    assert_close(np.linalg.svd(axes @ plane.T)[1], 1, 1e-3)


@pytest.mark.parametrize("k", [2, 16])
def test_the_nearest_rotation_is_the_polar_factor(k):
    nearest = jax.jit(rotations.nearest)
    for seed, least in enumerate([1, 0.9, 0.3, 1e-2, 1e-5, 1e-12, 0] * 2):
        left, right = orthonormal(seed, k, k), orthonormal(seed + 99, k, k)
        left[0] *= (-1) ** seed
        matrix = left * np.linspace(1, least, k) @ right
        rotation, cosine = jax.device_get(nearest(matrix))
        assert_close(rotation @ rotation.T, np.eye(k), 1e-14)
        assert_close(rotation.T @ matrix, right.T * np.linspace(1, least, k) @ right, 1e-11)
        assert_close(cosine, least, 1e-14)


@pytest.mark.parametrize("k", [1, 3, 4])
def test_the_cayley_transform_meets_its_definition(k):
    half = (square := np.random.default_rng(k).normal(size=(k, k))) - square.T
    assert_close((np.eye(k) - half) @ jax.jit(rotations.cayley)(half), np.eye(k) + half)


def test_the_unit_is_the_largest_size_but_three_or_the_lower_median():
    rng, unit_of = np.random.default_rng(0), jax.jit(scale.unit_of)
    for count in [*range(10), 256] * 20:
        sizes = rng.permutation(np.pad(rng.integers(1, 99, count), (0, 256 - count))) / 7
        assert unit_of(sizes) == np.sort(sizes)[::-1][min(count // 2, 3)]
