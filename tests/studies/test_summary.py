"""The statistics and the figures, on results that NumPy makes up."""

import numpy as np
import optax
import pytest
import scipy.stats

import oapca_jax as oa
from oapca_jax.plots import heat_map
from oapca_jax.studies.results import Runs
from oapca_jax.studies.results.labels import described
from tests.support import assert_close

TRIALS = 2000


def result_of(conditions=None, **arrays):
    """A study of arrays over settings, conditions and seeds."""
    runs = {name: Runs({"eta": [*range(len(a))]}, {}, {"score": a}) for name, a in arrays.items()}
    _, count, seeds = next(iter(arrays.values())).shape
    return oa.StudyResult(runs, conditions or {"trial": [*range(count)]}, [*range(seeds)])


def by_chance(settings, seeds):
    """Each condition is a trial, in which a seed's stream is as hard for all learners."""
    rng = np.random.default_rng(0)
    hardness = 5 * rng.exponential(size=(TRIALS, seeds))
    return [hardness + rng.normal(size=(count, TRIALS, seeds)) for count in settings]


def covers_zero(samples):
    return np.mean(scipy.stats.ttest_1samp(samples, 0, axis=-1).pvalue > 0.05)


@pytest.mark.parametrize("settings", [(1, 1), (1, 100), (100, 1), (10, 10)])
@pytest.mark.parametrize("seeds", [4, 20])
def test_the_interval_of_a_chance_difference_covers_zero_95_times_in_100(settings, seeds):
    a, b = by_chance(settings, seeds)
    rows = result_of(a=a, b=b).summary().query("learner == 'b'")
    coverage = np.mean((rows.difference_low <= 0) & (rows.difference_high >= 0))
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / TRIALS))


def test_control_scoring_on_the_choosing_seeds_or_by_cross_validation_covers_too_rarely():
    [a], b = by_chance((1, 100), 20)
    chosen = b.mean(axis=-1, keepdims=True).argmin(axis=0)
    assert covers_zero(np.take_along_axis(b, chosen[None], 0)[0] - a) < 0.7
    leaving_one_out = (b.sum(axis=-1, keepdims=True) - b).argmin(axis=0)
    assert covers_zero(np.take_along_axis(b, leaving_one_out[None], 0)[0] - a) < 0.85


@pytest.mark.parametrize("maximize", [False, True])
def test_a_summary_equals_its_definition(maximize):
    a, b = np.random.default_rng(1).normal(size=(2, 5, 2, 9))
    options = {"against": "b", "level": 0.8, "tuning_seeds": 3, "maximize": maximize}
    row = result_of(a=a, b=b).summary(**options).iloc[1]
    i, j = ((np.argmax if maximize else np.argmin)(v[:, 1, :3].mean(axis=1)) for v in (a, b))
    assert (row.learner, row.trial, row.eta, row.seeds, row.failed) == ("a", 1, i, 6, 0)
    for names, scores in (
        (["mean", "low", "high"], a[i, 1, 3:]),
        (["difference", "difference_low", "difference_high"], a[i, 1, 3:] - b[j, 1, 3:]),
    ):
        interval = scipy.stats.ttest_1samp(scores, 0).confidence_interval(0.8)
        assert_close(tuple(row[names]), (scores.mean(), *interval))


def test_failures_are_counted_never_chosen_and_never_averaged_away():
    a = np.arange(3.0)[:, None, None] + np.zeros((3, 3, 4))
    a[0, 0, 0], a[0, 1, 3], a[:, 2] = -np.inf, np.nan, np.nan
    result = result_of(a=a, b=np.ones((1, 3, 4)))
    rows = result.summary(against="b")[:3]
    assert (rows.eta.tolist(), rows.failed.tolist()) == ([1, 0, 0], [1, 1, 12])
    assert rows[["mean", "difference_low"]].isna().all(axis=1).tolist() == [False, True, True]
    assert [text.get_text() for text in result.plot().legends[0].texts] == ["a (14 failed)", "b"]


def test_a_best_setting_on_the_edge_of_its_grid_is_marked():
    grid = {"eta": [3.0, 1.0, 2.0], "k": [1, 2], "kind": ["x", "y"], "alpha": [0.1]}
    scores = np.ones((3, 2, 2, 1, 3, 4))
    for place in range(3):
        scores[place, ..., place, :] = 0
    runs = {
        "edgy": Runs(grid, {}, {"score": scores}),
        "inside": Runs({"eta": [1, 2, 3]}, {}, {"score": scores[:, 0, 0, 0][:, [1, 1, 1]]}),
    }
    result = oa.StudyResult(runs, {"trial": [0, 1, 2]}, [*range(4)])
    assert result.summary().on_edge.tolist() == ["eta", "eta", "", "", "", ""]
    assert result.plot().get_suptitle().endswith("edge of its grid: edgy")


def test_one_stream_gives_no_interval_and_cannot_choose():
    assert result_of(a=np.ones((1, 1, 1))).summary().low.isna().all()
    repeated = oa.StudyResult(result_of(a=np.ones((2, 1, 6))).runs, {}, [*range(6)], is_fixed=True)
    for result in (result_of(a=np.ones((2, 1, 1))), repeated):
        with pytest.raises(oa.InputError, match="cannot both choose"):
            result.summary()


@pytest.mark.parametrize(
    "options",
    [{"metric": "x"}, {"against": "x"}, {"level": 95}, {"tuning_seeds": 0}, {"tuning_seeds": 4}],
)
def test_bad_options_are_named(options):
    with pytest.raises(oa.InputError, match=next(iter(options))):
        result_of(a=np.ones((2, 1, 4))).summary(**options)


def test_the_figure_draws_the_summary_even_with_a_condition_named_like_a_statistic():
    a, b = np.random.default_rng(2).normal(size=(2, 2, 6, 4))
    result = result_of({"kind": ["x", "y"], "mean": [3.0, 1.0, 2.0]}, a=a, b=b)
    rows = result.summary().query("learner == 'b' and kind == 'y'").sort_values("condition.mean")
    panel = result.plot(x="mean").axes[1]
    assert (panel.get_title(), panel.get_xlabel(), panel.get_ylabel()) == (
        "kind = y",
        "mean",
        "score",
    )
    assert_close(panel.lines[1].get_xydata(), rows[["condition.mean", "mean"]].to_numpy())
    alone = oa.StudyResult(result_of(a=a[:, :1], b=b[:, :1]).runs, {}, result.seeds)
    assert_close(alone.plot().axes[0].lines[0].get_xdata(float), alone.summary()["mean"].values)


def swept(**coords):
    loss = np.random.default_rng(3).uniform(1, 9, [*map(len, coords.values())])
    about = {"draws": None, "rounds": [], "settings": {}, "versions": {}}
    return oa.SweepResult(coords, loss, 0 * loss, 0 * loss, **about)


def test_a_heat_map_takes_any_axes_in_any_order():
    def drawn(result, *arguments, **options):
        return heat_map(result, *arguments, **options).axes[0].collections[0].get_array().data

    result = swept(alpha=[0.1, 0.0], eta=[1.0, 3.0, 2.0])
    assert_close(drawn(result, "", {"mine": (2.5, 0.1)}), result.total_loss[::-1, [0, 2, 1]])
    result = swept(step=[None, 0.1], size=[3, 4, 5], k=[1, 2], seed=[0, 1])
    assert_close(drawn(result), result.mean().min(axis=1))
    assert_close(drawn(result, axes=["size", "k"]), result.mean().min(axis=0).T)
    curve = heat_map(result := swept(decay=[0.5, 0.9])).axes[0].lines[0]
    assert_close(curve.get_ydata(), result.total_loss)
    with pytest.raises(oa.InputError, match="axes must be"):
        heat_map(result, axes=["eta"])


def test_a_summary_goes_to_latex_and_markdown():
    table = result_of(a_b=np.arange(4.0).reshape(1, 1, 4)).summary()[["learner", "mean"]]
    assert r"a\_b & 1.5 \\" in table.to_latex(index=False, escape=True, float_format="%.3g")
    assert table.to_markdown(index=False).split()[-5:] == ["|", "a_b", "|", "1.5", "|"]


def test_optimisers_have_labels_that_tell_them_apart():
    optimizers = {
        "adam(0.01)": optax.adam(0.01),
        "adam(1, b1=0.8, weight_decay=0.0001)": optax.adamw(1, b1=0.8),
        "rmsprop(0.1)": optax.rmsprop(0.1),
        "sgd(schedule) #3": optax.sgd(optax.linear_schedule(1, 0, 5)),
        "sgd(schedule) #4": optax.sgd(optax.linear_schedule(2, 0, 5)),
        "sgd(0.5, max_norm=2.0)": optax.chain(optax.clip_by_global_norm(2.0), optax.sgd(0.5)),
        "optimizer 6": optax.chain(optax.GradientTransformation(len, lambda: 0), optax.sgd(0.5)),
    }
    assert described("optimizer", [*optimizers.values()]) == [*optimizers]


def test_a_learner_has_one_colour_whatever_its_company():
    def colours(*kinds):
        result = result_of(**{f"{kind}{i}": np.ones((1, 2, 3)) for i, kind in enumerate(kinds)})
        result.settings.update({name: {"learner": {"type": name[:-1]}} for name in result.runs})
        return [line.get_color() for line in result.plot().axes[0].lines]

    many = colours("Mine", "Grouse", "AdaptivePCA", "Grouse", *["Mine"] * 6)
    assert many[1:3] == colours("AdaptivePCA", "Grouse")[::-1]
    assert len(set(many)) == 10
