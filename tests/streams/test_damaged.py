"""Moving subspaces and damage, against their definitions."""

import itertools

import jax
import numpy as np
import pytest
import scipy.linalg

import oapca_jax as oa
from tests.support import assert_close

KEY = jax.random.key(0)
XS = np.random.default_rng(0).normal(size=(3000, 20)) * 3
RMS = np.sqrt(np.mean(XS**2))


def subspaces(**options):
    return map(np.asarray, oa.data.subspaces(KEY, **{"n": 7, "rank": 2, "rounds": 3000} | options))


def damaged(xs=XS, **options):
    return np.asarray(oa.data.damage(KEY, xs, **options))


def test_rows_have_the_spectrum_in_the_subspace_and_the_noise_outside_it():
    xs, bases = subspaces(spectrum=[4, 1], noise=0.1)
    assert (bases == bases[0]).all()
    assert np.var(xs @ bases[0].T, axis=0) == pytest.approx([4.01, 1.01], rel=0.1)
    assert np.std(xs @ scipy.linalg.null_space(bases[0])) == pytest.approx(0.1, rel=0.03)
    assert np.mean(np.sum(next(subspaces()) ** 2, axis=1)) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("n", "angles"), [(7, [0.01, 0.01]), pytest.param(3, [0.01, 0], marks=pytest.mark.long)]
)
def test_the_subspace_turns_steadily_and_jumps_at_equal_spacing(n, angles):
    xs, bases = subspaces(n=n, rounds=30, changes=2, drift=0.01)
    assert_close(bases @ bases.mT, np.tile(np.eye(2), (30, 1, 1)))
    assert_close(np.einsum("tkn,tkm,tm->tn", bases, bases, xs), xs)
    steps = np.array([scipy.linalg.subspace_angles(a.T, b.T) for a, b in itertools.pairwise(bases)])
    assert [*np.flatnonzero(steps[:, 0] > 0.02) + 1] == [10, 20]
    assert_close(np.delete(steps, [9, 19], axis=0), np.tile(angles, (27, 1)), 1e-7)


def test_gaps_have_their_share_grow_with_it_and_change_nothing_else():
    assert (damaged() == XS).all()
    few, many = damaged(missing=0.3), damaged(missing=0.8)
    assert (np.isnan(few).mean(), np.isnan(many).mean()) == pytest.approx((0.3, 0.8), abs=0.01)
    assert np.isnan(many[np.isnan(few)]).all()
    assert ((few == XS) | np.isnan(few)).all()


def test_a_burst_is_a_whole_block_at_its_columns_own_offset():
    is_lost = np.isnan(damaged(missing=0.3, burst=30))
    offsets = [set(np.flatnonzero(np.diff(column)) % 30) for column in is_lost.T]
    assert all(len(offset) == 1 for offset in offsets)
    assert len(set.union(*offsets)) > 8
    assert is_lost.mean() == pytest.approx(0.3, abs=0.04)


def test_outliers_have_their_shares_and_sizes():
    rows = damaged(bad_rows=0.05)
    assert ((is_bad := (rows != XS).any(axis=1)) == (rows != XS).all(axis=1)).all()
    assert (is_bad.mean(), rows[is_bad].std()) == pytest.approx((0.05, 10 * RMS), rel=0.2)
    added = (damaged(bad_entries=0.05) - XS) / RMS
    assert [(added > 0).mean(), (added < 0).mean()] == pytest.approx([0.025] * 2, rel=0.1)
    assert np.quantile(abs(added[added != 0]), [0, 0.5, 1]) == pytest.approx([5, 10, 15], abs=0.3)


@pytest.mark.long
def test_a_real_stream_keeps_its_gaps_and_its_dtype_at_any_scale():
    xs = np.float32(1e25) * XS[:40].astype(np.float32)
    xs[::2, 0] = np.nan
    found = jax.jit(lambda share: oa.data.damage(KEY, xs, bad_rows=share))(1.0)
    assert found.dtype == np.float32
    assert (np.isfinite(found) == np.isfinite(xs)).all()
    assert np.nanstd(np.asarray(found, float)) == pytest.approx(1e26 * RMS, rel=0.15)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        *((damaged, bad) for bad in ({"missing": 80}, {"bad_rows": -1}, {"burst": 0})),
        (damaged, {"xs": np.ones((2, 2, 2))}),
        *((subspaces, bad) for bad in ({"rank": 7}, {"changes": 3000}, {"drift": np.nan})),
        *((subspaces, {"spectrum": bad}) for bad in ([1], [1, -1])),
    ],
)
def test_bad_input_is_named(call, options):
    with pytest.raises(oa.InputError, match=f"{next(iter(options))} must"):
        call(**options)
