"""Damaged streams in a study: each metric and curve is that of a single run, step by step."""

import dataclasses
import types

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import oapca_jax as oa
from oapca_jax.io.archives import read_archive, write_archive
from oapca_jax.studies import batches
from oapca_jax.studies.metrics import host
from tests.own_learners import Averaging, Hedge
from tests.support import assert_close, orthonormal

CURVED = ["subspace_distance", "clean_loss", "imputation_error", "dynamic_regret", "total_loss"]
GROUSE = oa.Grouse(2, 0.3)


def in_numpy(key, missing=0.2, rounds=12):
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    bases = np.repeat([orthonormal(rng.integers(99), 2, 6) for _ in "ab"], rounds // 2, axis=0)
    clean = np.einsum("tk,tkn->tn", rng.normal(size=(rounds, 2)), bases)
    xs = np.where(rng.uniform(size=clean.shape) < missing, np.nan, clean + 0.01)
    xs[3] = np.nan
    return oa.Stream(xs, bases, clean)


def in_jax(key, missing=0.2, rounds=12, n=6):
    xs, bases = oa.data.subspaces(key, n, 2, rounds, changes=1, drift=0.001, noise=0.01)
    return oa.Stream(oa.data.damage(jax.random.fold_in(key, 1), xs, missing=missing), bases, xs)


def step_by_step(learner, stream):
    state, rounds = learner.init(stream.xs[0]), []
    for x, true, clean in zip(*map(np.asarray, stream), strict=True):
        held = np.asarray(learner.components(state))
        filled = np.asarray(learner.impute(state, x)) if hasattr(learner, "impute") else x
        state, info = learner.step(state, x)
        comparator = np.sum((x - true.T @ true @ x) ** 2) if np.isfinite(x).all() else 0
        rounds.append(
            [
                np.linalg.norm(held.T @ held - true.T @ true) / np.sqrt(2),
                np.sum((clean - held.T @ held @ clean) ** 2),
                np.sum((filled - clean)[np.isnan(x)] ** 2),
                info.loss - comparator,
                info.loss,
            ]
        )
    return pd.DataFrame(np.array(rounds), columns=CURVED)


def studied(stream=in_numpy, **options):
    grid, conditions = {"g": {"step": [0.1, 0.3]}}, {"missing": [0.1, 0.3]}
    return oa.study({"g": GROUSE}, stream, grid, conditions, 4, CURVED, curve_points=4, **options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("journal")
    return folder, studied(checkpoint=folder, batch_size=8)


@pytest.mark.parametrize("stream", [in_numpy, pytest.param(in_jax, marks=pytest.mark.long)])
def test_metrics_and_curves_are_those_of_single_runs(stream, stored):
    result = stored[1] if stream is in_numpy else studied(stream)
    curves = result.curves()
    assert list(curves) == ["learner", "step", "missing", "seed", "round", *CURVED]
    assert len(curves) == 2 * 2 * 4 * 4
    for row in result.to_pandas()[::3].itertuples():
        made = stream(jax.random.key(row.seed), row.missing)
        rounds = step_by_step(dataclasses.replace(GROUSE, step=row.step), made)
        totals, distances = rounds.cumsum(), rounds.subspace_distance
        assert_close(row[5:], (distances.mean(), *totals.iloc[-1, 1:]))
        own = curves.query("step == @row.step and missing == @row.missing and seed == @row.seed")
        assert own["round"].tolist() == [3, 6, 9, 12]
        assert_close(own[CURVED].values, totals.assign(subspace_distance=distances).values[2::3])
        regret = oa.dynamic_regret(GROUSE, made.xs, rounds.total_loss, made.bases)
        assert_close(row.dynamic_regret, regret.value)


def test_the_figure_has_the_scoring_seeds_band_and_the_jump(stored):
    result = stored[1]
    step = result.summary("clean_loss").step[1]
    rows = result.curves().query(f"step == {step} and missing == 0.3 and seed >= 2")
    samples = np.diff(rows.clean_loss.values.reshape(2, 4), prepend=0) / 3
    panel = result.plot_curves("clean_loss", per_round=True, level=0.8).axes[1]
    assert (panel.get_title(), panel.get_ylabel()) == ("missing = 0.3", "clean loss per round")
    assert_close(panel.lines[0].get_xydata(), np.transpose([[3, 6, 9, 12], samples.mean(axis=0)]))
    assert [line.get_xdata()[0] for line in panel.lines[1:]] == [6]
    corners = panel.collections[0].get_paths()[0].vertices
    ends = scipy.stats.ttest_1samp(samples[:, 0], 0).confidence_interval(0.8)
    assert_close(np.unique(corners[corners[:, 0] == 3, 1]), list(ends))
    assert result.plot_curves(per_round=True).axes[0].get_ylabel() == "subspace distance"


def test_curves_resume_from_a_journal_and_survive_saving(stored, tmp_path, monkeypatch):
    folder, result = stored
    first, second = sorted(folder.glob("*/batch-*.npz"))
    counts, call = [], batches.BatchRunner.__call__
    monkeypatch.setattr(
        batches.BatchRunner, "__call__", lambda r, c: counts.append(len(c)) or call(r, c)
    )
    first.unlink()
    studied(checkpoint=folder, batch_size=8).save(tmp_path / "study")
    assert counts == [8]
    assert oa.StudyResult.load(tmp_path / "study").curves().equals(result.curves())

    # A batch from before these curves were kept is played again.
    meta, arrays = read_archive(second, "sweep batch")
    write_archive(
        second, "sweep batch", meta, {k: v for k, v in arrays.items() if "curve." not in k}
    )
    assert studied(checkpoint=folder, batch_size=8).curves().equals(result.curves())
    assert counts == [8, 8]


@pytest.mark.long
def test_clean_loss_counts_skipped_rounds_in_streams_of_any_length():
    learners, conditions = (
        {"mine": Averaging(2), "g": GROUSE},
        {"rounds": [4, 12], "missing": [0.05]},
    )
    result = oa.study(learners, in_numpy, None, conditions, 1, {"c": "clean_loss"}, curve_points=6)
    table = result.summary()
    assert table.skipped[1] > table.skipped[3]
    expected = step_by_step(learners["mine"], in_numpy(jax.random.key(0), 0.05)).clean_loss.sum()
    assert_close(table["mean"][1], expected)
    assert result.curves()["round"].tolist() == [1, 2, 3, 4, 2, 4, 6, 8, 10, 12] * 2
    assert result.plot_curves(per_round=True).axes[0].lines[0].get_xdata().tolist() == [1, 2, 3, 4]
    with pytest.warns(UserWarning, match="different rows"):
        assert np.isnan(result.plot_curves("total_loss").axes[1].lines[0].get_ydata()).all()


@pytest.mark.long
def test_a_sweep_has_the_curves_too(tmp_path):
    stream = in_numpy(jax.random.key(0))
    made = oa.sweep(GROUSE, stream, {"step": [0.1, 0.3]}, metrics="clean_loss", curve_points=2)
    made.save(tmp_path / "sweep")
    result = oa.SweepResult.load(tmp_path / "sweep")
    totals = step_by_step(GROUSE, stream).cumsum()[5::6]
    assert_close(result.curves[1], totals.total_loss.values)
    assert_close(result.curve_table().clean_loss.values[2:], totals.clean_loss.values)
    assert_close(
        result.to_xarray()["curve.clean_loss"].sel(step=0.3).values, totals.clean_loss.values
    )
    line = result.plot_curves().axes[0].lines[1]
    assert line.get_label() == "step = 0.3"
    assert_close(line.get_ydata(), totals.clean_loss.values)


@pytest.mark.parametrize("stream", [in_numpy, pytest.param(in_jax, marks=pytest.mark.long)])
def test_a_metric_of_one_argument_gets_the_run(stream):
    def parts(run, power=2):
        scores = run.components @ run.stream.clean[:, :, None]
        last = run.learner.components(run.state) @ run.stream.bases[-1].T
        return (run.stream.clean**power).sum() - (scores**2).sum() + last[0, 0] * run.trace.loss[1]

    # Its name is one that a user's function could have before it was built in.
    metrics = {"seconds": parts, "on_host": lambda run: float(parts(run))}
    found = oa.sweep(GROUSE, stream, seeds=2, metrics=metrics).metrics
    rounds = step_by_step(GROUSE, made := stream(jax.random.key(1)))
    last = oa.run(GROUSE, made.xs)[0].basis[0] @ made.bases[-1, 0]
    expected = rounds.clean_loss.sum() + last * rounds.total_loss[1]
    assert_close([found[name][1] for name in metrics], (expected, expected))


def test_seconds_are_of_one_compiled_run_and_resume(monkeypatch, tmp_path):
    clock = types.SimpleNamespace(now=0.0, compiling=100.0)

    def timed_run(learner, xs):
        clock.now, clock.compiling = clock.now + learner.eta + clock.compiling, 0

    monkeypatch.setattr(host, "run", timed_run)
    monkeypatch.setattr(host, "time", types.SimpleNamespace(perf_counter=lambda: clock.now))
    metrics = {"seconds": "seconds", "on_host": lambda run: float(run.trace.loss[0])}
    call = Hedge(), np.ones((6, 4)), {"eta": [1, 2]}
    assert oa.sweep(*call, metrics=metrics, checkpoint=tmp_path).metrics["seconds"].tolist() == [
        1,
        2,
    ]
    monkeypatch.setattr(host, "time", types.SimpleNamespace(perf_counter=lambda: 5 * clock.now))
    assert oa.sweep(*call, metrics=metrics, checkpoint=tmp_path).metrics["seconds"].tolist() == [
        1,
        2,
    ]


@pytest.mark.long
@pytest.mark.parametrize("metrics", [CURVED, "clean_loss", lambda run: run.components.sum()])
def test_the_compiled_batch_fits_the_memory(metrics, monkeypatch):
    calls, prepare, memory = [], batches._compile, 8 * 2**20
    monkeypatch.setattr(batches, "_compile", lambda *a: calls.append(a) or prepare(*a))
    options = {"curve_points": 100, "memory": memory, "devices": jax.devices()[:1]}
    oa.study({"g": GROUSE}, in_jax, None, {"rounds": [400], "n": [30]}, 32, metrics, **options)
    program, lanes, shared = calls[0]
    used = jax.jit(batches.run_lanes).lower(program, lanes, shared).compile().memory_analysis()
    at_once = batches.Team(options["devices"]).threads
    assert at_once * (used.temp_size_in_bytes + used.output_size_in_bytes) < memory


@pytest.mark.parametrize(
    ("learner", "change", "metric", "message"),
    [
        (GROUSE, {"clean": None}, "clean_loss", "needs the rows before damage"),
        (GROUSE, {"bases": None}, "dynamic_regret", "needs the true subspace"),
        (GROUSE, {"clean": np.ones((12, 5))}, "total_loss", "clean must have the shape of xs"),
        (oa.Grouse(1), {}, "dynamic_regret", "needs bases of rank 1, got 2"),
        (GROUSE, {"bases": np.ones((12, 2, 6))}, "dynamic_regret", "must be orthonormal rows"),
        (Averaging(2), {}, "imputation_error", "needs impute, which Averaging lacks"),
    ],
)
def test_what_a_metric_lacks_is_named(learner, change, metric, message):
    with pytest.raises(oa.InputError, match=message):
        oa.study({"a": learner}, in_numpy(jax.random.key(0))._replace(**change), metrics=metric)


def test_a_missing_curve_is_named(stored):
    with pytest.raises(oa.InputError, match="must be one of subspace_distance, clean_loss"):
        stored[1].plot_curves("seconds")
    with pytest.raises(oa.InputError, match="curve_points"):
        dataclasses.replace(stored[1], details={}).curves()
