import functools
import json
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import oapca_jax as oa
from oapca_jax.io import archives
from tests.support import LEARNERS, XS, assert_close, losses, over

FIXTURES = Path(__file__).parents[1] / "fixtures"
LEARNER = oa.SimplexVariance(1.0, 0.01)


@pytest.fixture
def saved(tmp_path):
    oa.save(tmp_path / "saved", LEARNER, oa.run(LEARNER, XS)[0])
    return tmp_path / "saved"


@over(LEARNERS)
def test_a_checkpoint_restores_the_learner_and_its_state(learner, tmp_path):
    state = jax.tree.map(lambda leaf: leaf + 1, learner.init(XS[0]))
    oa.save(tmp_path / "c", learner, state)
    code = {"optimizer": learner.optimizer} if isinstance(learner, oa.Oja) else {}
    loaded, restored = oa.load(tmp_path / "c", **code)
    assert loaded == learner
    assert jax.tree.structure(restored) == jax.tree.structure(state)
    assert_close(restored, state, 0)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(0.05, mu_dtype=jnp.bfloat16),
        optax.sgd(0.05, momentum=0.5, accumulator_dtype=jnp.float16),
        optax.noisy_sgd(0.05, key=0),
        optax.noisy_sgd(0.05, key=jax.random.key(1, impl="rbg")),
    ],
    ids=["bfloat16", "float16", "key", "another kind of key"],
)
def test_short_floats_and_keys_are_stored_to_the_bit(optimizer, tmp_path):
    learner = oa.Oja(2, optimizer)
    state = learner.step(learner.init(XS[0]), XS[0])[0]
    oa.save(tmp_path / "c", learner, state)
    restored = oa.load(tmp_path / "c", optimizer=optimizer)[1]
    assert jax.tree.all(jax.tree.map(lambda a, b: a.dtype == b.dtype, restored, state))
    assert jax.tree.all(jax.tree.map(lambda a, b: (a == b).all(), restored, state))
    assert_close(learner.step(restored, XS[1])[0].basis, learner.step(state, XS[1])[0].basis, 0)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o666])
def test_a_replaced_file_keeps_its_permissions(saved, mode):
    (plain := saved.with_name("plain")).touch()
    assert saved.stat().st_mode == plain.stat().st_mode
    saved.chmod(mode)
    oa.save(saved, LEARNER, LEARNER.init(XS[0]))
    assert saved.stat().st_mode & 0o777 == mode


def test_code_must_be_passed_again(tmp_path):
    learner = oa.SimplexVariance(optax.constant_schedule(1.0), 0.1)
    oa.save(tmp_path / "c", learner, learner.init(XS[0]))
    with pytest.raises(oa.InputError, match="pass eta= to load"):
        oa.load(tmp_path / "c")


def test_a_state_of_another_learner_is_not_saved(tmp_path):
    state = oa.AdaptivePCA(2, 1, 0.1, rank=3).init(XS[0])
    for other in (LEARNER, oa.AdaptivePCA(2, 1, 0.1, rank=4)):
        with pytest.raises(oa.InputError, match="state"):
            oa.save(tmp_path / "c", other, state)
    assert not list(tmp_path.iterdir())


def test_float64_is_not_rounded_in_silence(saved):
    with jax.enable_x64(False), pytest.warns(UserWarning, match="float64"):
        assert oa.load(saved)[1].log_weights.dtype == np.float64


def test_damage_anywhere_is_refused_or_harmless(saved):
    whole, expected, refused = saved.read_bytes(), oa.load(saved), 0
    for i in range(0, len(whole), 7):
        for damaged in (whole[:i], whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :]):
            saved.write_bytes(damaged)
            try:
                assert_close(oa.load(saved), expected, 0)
            except oa.InputError:
                refused += 1
    assert refused > 1.5 * len(whole) / 7


def test_a_newer_version_is_refused(saved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(archives.VERSIONS, "checkpoint", 99)
        oa.save(saved, LEARNER, LEARNER.init(XS[0]))
    with pytest.raises(oa.InputError, match="version 99, newer"):
        oa.load(saved)


def test_a_full_disk_leaves_the_last_checkpoint_whole(saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        oa.save(saved, LEARNER, LEARNER.init(XS[0]))
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


@over(LEARNERS[:8])
def test_checkpoints_of_version_1_continue_as_a_whole_run_does(learner):
    """Each was saved after the first ten rows of `XS`."""
    path = FIXTURES / "v1" / f"{type(learner).__name__}.npz"
    loaded, state = oa.load(path, optimizer=getattr(learner, "optimizer", None))
    assert loaded == learner
    afresh = functools.reduce(lambda now, x: learner.step(now, x)[0], XS[:10], learner.init(XS[0]))
    assert_close(loaded.step(state, XS[10])[1], learner.step(afresh, XS[10])[1])


def test_a_sweep_of_version_1_opens_and_resumes():
    result = oa.SweepResult.load(FIXTURES / "v1" / "sweep.npz")
    assert result.coords == {"eta": [1.0, 2.0], "seed": [0, 1]}
    assert json.loads(result.to_xarray().attrs["settings"])["learner"]["alpha"] == 0.01
    assert_close(result.curves[0, 0], np.cumsum(losses(LEARNER, np.eye(4)))[[1, 3]])
    folder = FIXTURES / "v1" / "journal"
    resumed = oa.sweep(LEARNER, np.eye(4), {"eta": [1, 2]}, 2, curve_points=2, checkpoint=folder)
    assert_close(resumed.total_loss, result.total_loss, 0)


@pytest.mark.parametrize("settings", [oa.MiniBatchPCA(2, 30.0), oa.Monitor(0.1, frozen=True)])
def test_settings_that_are_no_learner_are_stored_alike(settings, tmp_path):
    state = settings.init(np.random.default_rng(0).normal(size=(30, 5)))
    oa.save(tmp_path / "c", settings, state)
    loaded, restored = oa.load(tmp_path / "c")
    assert loaded == settings
    np.testing.assert_equal(jax.device_get(restored), jax.device_get(state))
    with pytest.raises(oa.InputError, match="does not fit"):
        oa.save(tmp_path / "c", settings, LEARNER.init(XS[0]))
