"""No learner and no setting gains by skipping rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.learners.catalogue import BUILT_IN
from oapca_jax.plots import heat_map
from tests.own_learners import Hedge
from tests.reference import own
from tests.support import assert_close, losses

XS = np.random.default_rng(0).uniform(size=(12, 4))
REMEDY = "different rows.*clean_loss"


class Choosy(Hedge):
    """Plays a row only if its first cost is at most `gate`."""

    gate: float = 1.0

    def is_valid(self, x):
        return jnp.isfinite(x).all() & (x[0] <= self.gate)


def costs(key, top=1.0):
    return top * np.random.default_rng(np.asarray(jax.random.key_data(key))).uniform(size=(12, 4))


def streams(seeds, top=1.0):
    return [costs(jax.random.key(seed), top) for seed in seeds]


@pytest.mark.parametrize("against", ["choosy", "honest"])
def test_a_summary_leaves_out_a_learner_in_the_conditions_where_it_skipped(against, tmp_path):
    learners = {"choosy": Choosy(gate=0.5), "honest": Choosy()}
    oa.study(learners, costs, None, {"top": [0.4, 1.0]}, 4).save(tmp_path / "study")
    result = oa.StudyResult.load(tmp_path / "study")
    with pytest.warns(UserWarning, match="different rows.*'choosy' at top = 1.0.*clean_loss"):
        table, figure = result.summary(against=against), result.plot()
    skipped = np.mean([(xs[:, 0] > 0.5).sum() for xs in streams(range(4))])
    assert table.skipped.tolist() == [0, skipped, 0, 0]
    assert table["mean"].isna().tolist() == [False, True, False, False]
    assert table.difference.isna().tolist() == [False, True, False, against == "choosy"]
    assert_close(table["mean"][3], np.mean([own.hedge(xs, 1).sum() for xs in streams(range(4))]))
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "choosy (skips rows)",
        "honest",
    ]
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).tolist() == [False, True]


@pytest.mark.parametrize("maximize", [False, True])
def test_a_summary_chooses_no_setting_that_skipped(maximize):
    metric = {"score": lambda learner, xs, trace: trace.loss.sum() * (-1) ** maximize}
    result = oa.study({"a": Choosy()}, costs, {"a": {"gate": [0.5, 1.0]}}, None, 4, metric)
    with pytest.warns(UserWarning, match=REMEDY):
        row = result.summary(maximize=maximize).iloc[0]
    assert (row.gate, row.skipped, row.failed) == (1, 0, 0)


def test_the_best_of_a_sweep_and_its_map_leave_out_the_settings_that_skipped():
    result = oa.sweep(Choosy(), XS, {"gate": [0.5, 1.0], "eta": [0.1, 3.0]})
    assert result.total_loss[0].max() < result.total_loss[1].min()
    with pytest.warns(UserWarning, match=REMEDY):
        best, for_each, figure = result.best, result.best_for_each("gate"), heat_map(result)
    loss, eta = min((own.hedge(XS, eta).sum(), eta) for eta in (0.1, 3.0))
    assert best == for_each[1] == {"gate": 1, "eta": eta, "loss": pytest.approx(loss)}
    assert for_each[0]["eta"] is None
    assert figure.axes[0].collections[0].get_array().mask.tolist() == [[True] * 2, [False] * 2]


def test_rows_that_all_skip_stand_in_nobodys_way():
    xs = np.insert(XS, [2, 5], np.nan, axis=0)
    assert np.isfinite(oa.sweep(Choosy(), xs, {"gate": [1.0, 2.0]}).best["loss"])
    table = oa.study({"a": Choosy(), "b": Choosy(2.0)}, xs).summary()
    assert (table.skipped.tolist(), table.difference.isna().any()) == ([2, 2], False)


@pytest.mark.long
def test_the_command_says_what_it_left_out(oapca, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "Choosy", Choosy)
    np.save("x.npy", XS / 2)
    words = ["sweep", "x.npy", "--learner", "Choosy", "--set", "gate=0.25,1", "--scale", "none"]
    with pytest.warns(UserWarning, match=REMEDY):
        found = oapca.json(*words)
    assert (found["best"]["gate"], found["left_out"]) == (1, 1)


class Careful(Choosy):
    def __post_init__(self):
        assert self.gate < 1e9


@pytest.mark.parametrize("cls", [Choosy, pytest.param(Careful, marks=pytest.mark.long)])
def test_tune_finds_nothing_in_skipping(cls):
    with pytest.warns(UserWarning, match=REMEDY):
        found = oa.tune(cls(), XS, steps=3)
    assert oa.run(found, XS)[1].valid.all()
    assert losses(found, XS).sum() < own.hedge(XS, 1).sum()


class Alternating(Hedge):
    """Skips the rows whose first cost is `unwanted`, and does not say so in its trace."""

    unwanted: float = 0.0

    def is_valid(self, x):
        return x[0] != self.unwanted

    def skipped(self, state, info):
        return info._replace(loss=0 * info.loss)


def test_as_many_rows_are_not_the_same_rows(tmp_path):
    xs = np.column_stack([np.arange(12) % 2, XS[:, 1:]])
    for _ in ("first", "resumed"):
        result = oa.sweep(Alternating(), xs, {"unwanted": [0.0, 1.0]}, checkpoint=tmp_path)
        assert result.skipped.tolist() == [6, 6]
        with pytest.warns(UserWarning, match=REMEDY):
            assert result.best["unwanted"] is None
    with pytest.warns(UserWarning, match=REMEDY):
        table = oa.study({"a": Alternating(), "b": Alternating(unwanted=1.0)}, xs).summary()
    assert table["mean"].isna().all()


def test_no_regret_rests_on_a_finite_row_that_was_skipped():
    xs, regrets = np.insert(XS, 3, np.nan, axis=0), ["static_regret", "adaptive_regret"]
    stream = xs, np.tile(np.eye(3, 4), (13, 1, 1))
    with pytest.warns(UserWarning, match="skipped finite rows in 1 of its runs"):
        result = oa.sweep(
            Choosy(), stream, {"gate": [0.5, 1]}, metrics=[*regrets, "dynamic_regret"]
        )
    assert np.isnan([*result.metrics.values()]).tolist() == [[True, False]] * 3
    assert_close(result.metrics["dynamic_regret"][1], own.hedge(XS, 1).sum() - XS[:, 3].sum())


@pytest.mark.parametrize("number", [lambda value: value, float], ids=["JAX", "NumPy"])
def test_a_metric_of_the_run_is_left_out_only_if_it_reads_the_losses(number):
    metrics = {
        "paid": lambda run: number(run.trace.loss.sum()),
        "rate": lambda run: number(run.learner.eta * run.stream.xs[0, 0]),
    }
    result = oa.study({"a": Choosy(gate=0.5), "b": Choosy()}, XS, metrics=metrics)
    assert result.summary("rate")["mean"].tolist() == [XS[0, 0]] * 2
    with pytest.warns(UserWarning, match=REMEDY):
        assert result.summary("paid")["mean"].isna().tolist() == [True, False]
