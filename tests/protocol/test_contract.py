"""What holds for every learner."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.learners.catalogue import BUILT_IN
from oapca_jax.testing import check_learner
from tests.support import LEARNERS, TUNED, XS, assert_close, equations, losses, over

KEY = jax.random.key(0)


@over([*LEARNERS, oa.Tracker(oa.AutoPCA(2))])
def test_every_built_in_learner_keeps_the_contract(learner):
    check_learner(learner, XS)


def test_every_built_in_learner_is_under_test():
    assert {type(learner) for learner in LEARNERS} | {oa.Tracker} == set(BUILT_IN.values())


@over(LEARNERS)
def test_steps_equal_the_scan_from_the_start_and_in_every_field(learner):
    first = state = learner.init(XS[0])
    infos = []
    for x in XS:
        state, info = learner.step(state, x)
        infos.append(info)
    stacked = jax.tree.map(lambda *v: np.stack(v), *infos)
    assert_close(oa.run(learner, XS, state=first), (state, stacked))


@over(LEARNERS)
def test_two_half_runs_equal_one_whole_run_and_vmap_maps_over_keys(learner):
    keys = jax.random.split(KEY, 2)
    wholes = jax.vmap(lambda key: oa.run(learner, XS, key))(keys)
    for lane, key in enumerate(keys):
        middle, first = oa.run(learner, XS[:10], key, learner.init(XS[0]))
        last, second = oa.run(learner, XS[10:], key, middle)
        halves = last, jax.tree.map(lambda a, b: np.concatenate([a, b]), first, second)
        assert_close(jax.tree.map(lambda leaf, i=lane: leaf[i], wholes), halves)
    assert_close(wholes[1].loss[0], losses(learner, XS, state=learner.init(XS[0])))
    is_random = not np.array_equal(*wholes[1].sampled_loss)
    assert is_random == hasattr(learner, "sample")


@over(TUNED)
def test_vmap_over_settings_equals_single_runs_and_a_bad_lane_stops_no_other(learner):
    def run(eta, alpha):
        return oa.run(dataclasses.replace(learner, eta=eta, alpha=alpha), XS)[1].loss

    found = jax.vmap(run)(np.array([0.5, -1.0, 3.0, 1.0]), np.array([0.0, 0.1, 0.2, 1.5]))
    assert_close(found[0], run(0.5, 0.0))
    assert_close(found[2], run(3.0, 0.2))
    assert np.isnan(found.sum(axis=1)).tolist() == [False, True, False, True]


@over([*TUNED, oa.FollowTheLeader(2)])
def test_a_new_setting_does_not_recompile(learner):
    chex.clear_trace_counter()
    run = jax.jit(chex.assert_max_traces(lambda one: oa.run(one, XS)[1].loss.sum(), n=1))
    field = "eta" if hasattr(learner, "eta") else "forgetting"
    totals = [run(dataclasses.replace(learner, **{field: v})) for v in (1, 0.5, np.float32(0.25))]
    assert len({float(total) for total in totals}) == 3


@over([*LEARNERS, oa.Tracker(oa.AutoPCA(2))])
@pytest.mark.parametrize(
    ("given", "working"), [("float32", "float32"), ("float64", "float64"), ("int8", "float64")]
)
def test_dtypes_follow_the_input_and_stay(learner, given, working):
    x = jax.ShapeDtypeStruct((6,), given)
    before = jax.eval_shape(lambda: learner.init(x))
    after, info = jax.eval_shape(learner.step, before, x, KEY)
    trace = jax.eval_shape(oa.run, learner, jax.ShapeDtypeStruct((40, 200), given))[1]
    assert after == before
    floats = [v.dtype for v in jax.tree.leaves((after, info, trace)) if v.dtype.kind == "f"]
    assert set(floats) == {np.dtype(working)}


@over([learner for learner in LEARNERS if not hasattr(learner, "impute")])
def test_a_gap_is_skipped(learner):
    gap = np.where(np.arange(6) == 2, np.nan, XS[0])
    assert not learner.step(learner.init(gap), gap)[1].valid


@over(LEARNERS)
def test_a_row_whose_squares_overflow_spoils_no_later_loss(learner):
    xs = XS.copy()
    xs[5] *= 1e200
    assert np.isfinite(losses(learner, xs, state=learner.init(xs[0]))[6:]).all()


@over(LEARNERS)
def test_the_count_neither_wraps_nor_sticks(learner):
    state = learner.init(XS[0])._replace(count=jnp.int32(2**31 - 1))
    once = learner.step(state, XS[0])[0]
    assert 2**30 <= once.count == learner.step(once, XS[1])[0].count - 1


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_masked_values_are_gaps_and_the_order_of_bytes_does_not_matter(dtype):
    learner, xs, mask = TUNED[3], (9 * XS).astype(dtype), XS > 0.9
    assert 0 < mask.any(axis=1).sum() < len(xs)
    assert_close(losses(learner, xs.astype(f">{dtype}")), losses(learner, xs), 0)
    masked, gaps = np.ma.array(xs.astype(f">{dtype}"), mask=mask), np.where(mask, np.nan, xs)
    for given in (masked, list(masked)):
        assert_close(losses(learner, given), losses(learner, gaps), 0)
    assert not learner.step(learner.init(xs[0]), masked[mask.any(axis=1)][0])[1].valid
    assert oa.best_fixed(learner, masked).loss == oa.best_fixed(learner, gaps).loss


@over([*LEARNERS, oa.Tracker(oa.AutoPCA(2))])
@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "drawing"])
def test_the_loop_is_portable(learner, key):
    """No host callback, no rounded matrix product, and no batch of LAPACK calls, which can hang."""
    program = jax.make_jaxpr(jax.vmap(lambda xs: oa.run(learner, xs, key)))(np.ones((3, 40, 200)))
    found = list(equations(program.jaxpr))
    products = [eq for eq in found if eq.primitive.name == "dot_general"]
    assert products
    assert {eq.params["precision"] for eq in products} == {(jax.lax.Precision.HIGHEST,) * 2}
    assert not [eq for eq in found if "callback" in eq.primitive.name]
    lapack = {"qr", "eigh", "svd", "lu", "cholesky", "triangular_solve"}
    assert all(eq.invars[0].aval.ndim == 2 for eq in found if eq.primitive.name in lapack)


def test_a_trace_holds_a_state_only_when_asked():
    learner = oa.FollowTheLeader(2, 0.9)
    assert {leaf.shape for leaf in jax.tree.leaves(oa.run(learner, XS)[1])} == {(20,)}
    held = np.asarray(oa.run(learner, XS, record=oa.FollowTheLeader.components)[1].record)
    assert_close(oa.run(learner, XS, record=learner.components)[1].record, held, 0)
    scores = np.einsum("tkn,tn->tk", held, XS)
    assert_close(np.sum(XS**2, axis=1) - np.sum(scores**2, axis=1), losses(learner, XS))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oa.AdaptivePCA(0, 1.0, 0.1), "k must be a whole number of at least 1"),
        (lambda: oa.AdaptivePCA(1.5, 1.0, 0.1), "k must be a whole number"),
        (lambda: oa.run(oa.AutoPCA(6), XS), "k must be from 1 to n - 1 = 5"),
        (lambda: oa.run(oa.AdaptivePCA(2, 1.0, 0.1, 2), XS), r"rank must be from k \+ 1"),
        (lambda: oa.run(oa.AdaptivePCA(2, 1.0, 0.1, 7), XS), "to n = 6, got 7"),
        (lambda: oa.SphereVariance(0.0, 0.1), "eta must be positive"),
        (lambda: oa.SphereVariance(np.nan, 0.1), "eta must be positive"),
        (lambda: oa.SphereVariance("1", 0.1), "eta must be a number"),
        (lambda: oa.run(oa.SphereVariance(np.ones(2), 0.1), XS), "eta must be one number"),
        (lambda: oa.SimplexVariance(1.0, 1.0), r"alpha must be in \[0, 1\)"),
        (lambda: oa.FollowTheLeader(2, 0.0), "forgetting must be in"),
        (lambda: oa.Oja(2, 0.1), "optimizer must be an optax"),
        (lambda: oa.run(TUNED[1], XS[:0]), "xs is empty"),
        (lambda: oa.run(TUNED[1], XS[0]), r"shape \(T, n\)"),
        (lambda: oa.run(TUNED[1], XS * 1j), "real numbers"),
        (lambda: oa.run(TUNED[1], [[1, 2], [3]]), "equal length"),
        (lambda: oa.run(TUNED[2], np.ones((4, 2, 3))), r"\(n,\) or \(n, n\)"),
        (lambda: TUNED[1].step(TUNED[1].init(XS[0]), XS[0, :5]), r"shape \(6,\), got \(5,\)"),
        (lambda: jax.vmap(oa.AutoPCA)(np.arange(1, 3)), "k sets array sizes"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(oa.InputError, match=message):
        call()
