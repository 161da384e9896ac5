"""Every run of a study is the single run, whatever the learner, the stream and the metric."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import oapca_jax as oa
from oapca_jax.studies import batches, program
from tests.own_learners import Averaging, Hedge
from tests.reference import own, paper, regret
from tests.support import assert_close, losses, orthonormal, rows


def rng_of(key):
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def traced_costs(key, scale=1.0, rounds=6):
    return scale * jax.random.uniform(key, (rounds, 4))


def numpy_costs(key, scale=1.0, rounds=6):
    return scale * rng_of(key).uniform(size=(rounds, 4))


def traced_plane(key, noise, length):
    waves = jnp.sin(np.arange(8.0 * length).reshape(-1, 4) ** 2 + jax.random.key_data(key)[-1])
    return waves * (noise + np.array([[1, 1, 0, 0]])) / 2, jnp.tile(
        jnp.eye(2, 4), (2 * length, 1, 1)
    )


def numpy_plane(key, noise, length):
    rng = rng_of(key)
    plane = orthonormal(rng.integers(99), 2, 4)
    xs = rng.normal(size=(2 * length, 2)) @ plane + noise * rng.normal(size=(2 * length, 4))
    return xs / 3, np.tile(plane, (2 * length, 1, 1))


def in_jax(learner, xs, trace):
    return learner.eta * jnp.sum(trace.loss * xs[:, 0])


def in_numpy(learner, xs, trace):
    return float(learner.eta) * np.dot(trace.loss, xs[:, 0])


@pytest.fixture
def programs(monkeypatch):
    """The arguments of the first call to each compiled program."""
    calls, prepare = [], batches._compile
    monkeypatch.setattr(batches, "_compile", lambda *a: calls.append(a) or prepare(*a))
    return calls


@pytest.mark.parametrize(
    "stream", [pytest.param(traced_costs, marks=pytest.mark.long), numpy_costs]
)
def test_every_run_equals_the_single_run_and_the_oracles_regret(stream):
    learners = {"built in": oa.SubsetOfExperts(3, 1.0, 0.1), "mine": Hedge()}
    grid = {"built in": {"eta": [0.5, 4]}, "mine": {"eta": [0.5, 4]}}
    conditions, seeds = {"scale": [0.5, 1], "rounds": [6, 9]}, [7, 2]
    metrics = ["total_loss", "static_regret", "adaptive_regret", in_jax, in_numpy]
    table = oa.study(learners, stream, grid, conditions, seeds, metrics).to_pandas()

    assert list(table) == [
        "learner",
        "eta",
        *conditions,
        "seed",
        *metrics[:3],
        "in_jax",
        "in_numpy",
    ]
    cases = itertools.product(learners, [0.5, 4], *conditions.values(), seeds)
    for row, case in zip(table.itertuples(index=False), cases, strict=True):
        name, eta, scale, rounds, seed = case
        xs = np.asarray(stream(jax.random.key(seed), scale, rounds))
        paid = losses(dataclasses.replace(learners[name], eta=eta), xs)
        static = paid.sum() - regret.best_experts(xs, 3)
        worst = regret.adaptive_regret(regret.best_experts, xs, paid, 3)
        assert row[:5] == case
        assert_close(row[5:], (paid.sum(), static, worst, *[eta * paid @ xs[:, 0]] * 2))


@pytest.mark.long
@pytest.mark.parametrize("stream", [traced_plane, numpy_plane])
def test_subspace_learners_equal_their_oracles_and_the_distance_its_definition(stream):
    learners = {"paper": oa.AdaptivePCA(2, 3.0, 0.5), "mine": Averaging(2)}
    grid = {"paper": {"alpha": [0.01, 0.1]}, "mine": {"alpha": [2, 5]}}
    metrics = ["total_loss", "adaptive_regret", "subspace_distance"]
    conditions = {"noise": [0, 0.1], "length": [4, 6]}
    for row in oa.study(learners, stream, grid, conditions, 2, metrics).to_pandas().itertuples():
        xs, bases = map(np.asarray, stream(jax.random.key(row.seed), row.noise, row.length))
        is_mine = row.learner == "mine"
        paid = own.averaging(xs, row.alpha) if is_mine else paper.pca(xs, 2, 3.0, row.alpha)
        assert_close(row.total_loss, paid.sum())
        assert_close(row.adaptive_regret, regret.adaptive_regret(regret.best_pca, xs, paid, 2))

        learner = dataclasses.replace(learners[row.learner], alpha=row.alpha)
        state, distances = learner.init(xs[0]), []
        for x, true in zip(xs, bases, strict=True):
            held = np.asarray(learner.components(state))
            distances.append(np.linalg.norm(held.T @ held - true.T @ true) / np.sqrt(2))
            state = learner.step(state, x)[0]
        assert_close(row.subspace_distance, np.mean(distances))


def test_numbers_share_one_program_that_keeps_float32(programs):
    def stream(key, scale):
        return scale * jax.random.uniform(key, (6, 4), jnp.float32)

    for scales, etas in ([0.5, 1], [1, 2]), ([0.1, 0.2], [3, 4]):
        result = oa.study({"a": Hedge()}, stream, {"a": {"eta": etas}}, {"scale": scales}, 2)
    assert len(programs) == 2
    assert programs[0][0] == programs[1][0]
    assert programs[0][0].maker
    totals = result.to_pandas().total_loss
    assert totals.dtype == np.float32
    assert_close(totals[7], own.hedge(np.asarray(stream(jax.random.key(1), 0.2)), 4).sum(), 1e-6)


def test_the_devices_of_a_batch_never_wait_for_each_other(programs):
    oa.sweep(Hedge(), numpy_costs, {"eta": [1, 2]}, 2)
    text = jax.jit(program.run_lanes).lower(*programs[0]).as_text()
    assert "stablehlo.while" in text
    assert not any(word in text for word in ("stablehlo.all_", "stablehlo.collective"))


@pytest.mark.parametrize(
    ("stream", "values"),
    [
        (lambda key, value: traced_costs(key) * (value if value > 1 else 0.1), [0.5, 2.0]),
        (lambda key, value: traced_costs(key) ** value, [1, 2]),
        (lambda key, value: traced_costs(key) / len(value), ["a", "bc"]),
        (lambda key, value: value(numpy_costs(key)), [np.sqrt, np.square]),
        (lambda key, value: numpy_costs(key) * value[0], [(1, 2), (0.5, 3)]),
    ],
)
def test_conditions_of_any_kind_that_keep_the_shape_share_a_program(stream, values, programs):
    table = oa.study({"a": Hedge()}, stream, None, {"value": values}, 2).to_pandas()
    streams = [stream(jax.random.key(seed), value) for value in values for seed in range(2)]
    assert_close(table.total_loss.values, [own.hedge(np.asarray(xs), 1).sum() for xs in streams])
    assert table.value.nunique() == 2
    assert len(programs) == 1


@pytest.mark.long
def test_a_function_that_a_global_has_changed_is_compiled_again():
    scale = {}

    def stream(key):
        return scale["stream"] * traced_costs(key)

    def metric(learner, xs, trace):
        return scale["metric"] * xs.sum()

    for scale["stream"], scale["metric"] in (1, 1), (2, 1), (2, 3):
        found = oa.sweep(Hedge(), stream, seeds=1, metrics=metric).metrics["metric"]
        assert_close(found, scale["metric"] * stream(jax.random.key(0)).sum())


class Awkward(Hedge):
    """Fields with the names of columns, and of every kind."""

    seed: float = 1.0
    learner: float = 1.0
    loss: float = 1.0
    scale: float = 1.0
    total_loss: float = 1.0
    weights: jax.Array = dataclasses.field(default_factory=lambda: np.ones(2))
    key: jax.Array = dataclasses.field(default_factory=lambda: jax.random.key(0))
    rate: oa.Setting = 1.0

    def update(self, state, x):
        product = self.seed * self.learner * self.loss * self.scale * self.total_loss
        rate = self.rate(3) if callable(self.rate) else self.rate
        last = jax.random.key_data(self.key)[-1]
        return state, oa.Info(x[0] * product * (self.weights.sum() + last + rate))


def test_no_column_hides_another():
    grid = {"seed": [2, 3], "learner": [5], "loss": [7], "scale": [11], "total_loss": [13]}
    result = oa.study({"a": Awkward()}, numpy_costs, {"a": grid}, {"scale": [0.5]}, [4, 8])
    row = result.to_pandas().iloc[2].to_dict()
    cost = 3 * 5 * 7 * 11 * 13 * 3 * numpy_costs(jax.random.key(4), 0.5)[:, 0].sum()
    settings = {"setting.seed": 3, "setting.learner": 5, "loss": 7, "setting.scale": 11}
    rest = {"setting.total_loss": 13, "scale": 0.5, "seed": 4, "total_loss": pytest.approx(cost)}
    assert row == {"learner": "a", **settings, **rest}

    best = oa.sweep(Awkward(), np.ones((6, 4)), {"seed": [3, 2], "loss": [7]}).best
    assert best == {"setting.seed": 2, "setting.loss": 7, "loss": 6 * 14 * 3}


@pytest.mark.long
@pytest.mark.parametrize(
    ("field", "values", "sums"),
    [
        ("weights", np.array([[1.0, 2], [3, 4]]), [4, 8]),
        ("key", jax.vmap(jax.random.key)(np.array([5, 9])), [8, 12]),
        ("rate", [4, optax.linear_schedule(0.0, 10.0, 5)], [6, 8]),
    ],
)
def test_fields_of_any_kind_can_be_axes(field, values, sums, tmp_path):
    call = {"a": Awkward()}, np.ones((6, 4)), {"a": {field: values}}
    oa.study(*call, checkpoint=tmp_path).save(tmp_path / "study")
    swept = oa.sweep(Awkward(), np.ones((6, 4)), {field: values})
    for table in (oa.StudyResult.load(tmp_path / "study").to_pandas(), swept.to_pandas()):
        assert_close(table.total_loss.values, 6 * np.array(sums), 1e-5)
        assert table[field].nunique() == 2


@pytest.mark.long
def test_the_field_of_an_inner_learner_and_one_named_like_a_method():
    xs, inner = rows(0, 8, 4), [oa.FollowTheLeader(1, value) for value in (0.5, 1)]
    learners = {"tracker": oa.Tracker(inner[0]), "grouse": oa.Grouse(1)}
    grid = {"tracker": {"learner.forgetting": [0.5, 1]}, "grouse": {"step": [None, 0.3]}}
    table = oa.study(learners, xs, grid).to_pandas()
    singles = [*map(oa.Tracker, inner), oa.Grouse(1), oa.Grouse(1, 0.3)]
    assert_close(table.total_loss.values, [losses(one, xs).sum() for one in singles])
    assert list(table.step[2:]) == [None, 0.3]


def test_a_learner_that_checks_its_own_numbers_can_be_swept():
    class Careful(Hedge):
        def __post_init__(self):
            assert self.eta < 9

    xs = numpy_costs(jax.random.key(0))
    found = oa.sweep(Careful(), xs, {"eta": [1, 2]}).total_loss
    assert_close(found, [own.hedge(xs, eta).sum() for eta in (1, 2)])


def test_a_failed_run_is_nan_in_every_metric_and_the_others_finish():
    def stream(key, kind):
        return numpy_costs(key) * {"good": 1, "empty": np.nan, "huge": 1.7e308}[kind]

    metrics, kinds = ["total_loss", "adaptive_regret", in_numpy], ["good", "empty", "huge"]
    result = oa.study({"a": Hedge()}, stream, None, {"kind": kinds}, 2, metrics)
    assert result.to_pandas().isna().sum(axis=1).tolist() == [0, 0, 3, 3, 3, 3]
    assert result.summary("adaptive_regret").failed.tolist() == [0, 2, 2]


def test_what_a_batch_holds_fits_the_memory_whatever_the_grid(programs):
    def held(settings):
        programs.clear()
        grid = {"eta": np.arange(1.0, settings + 1)}
        oa.sweep(Hedge(), numpy_costs, grid, 2, metrics="static_regret", memory=20_000)
        return max(sum(leaf.nbytes for leaf in jax.tree.leaves(call[1])) for call in programs)

    assert held(10) == held(100) < 20_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learners": [Hedge()]}, "learners must be a dict"),
        ({"learners": {"a": Hedge}}, r"learners\['a'\] must be a learner"),
        ({"grid": {"eta": [1]}}, "must be names of learners: a"),
        ({"grid": {"a": {"rate": [1]}}}, "learner 'a': Hedge has no field 'rate'"),
        ({"conditions": {"size": [1]}}, r"cannot be called with \(key, size=...\)"),
        ({"conditions": {"scale": 1}}, "flat list"),
        ({"stream": oa.data.toy, "conditions": {"noise": [-1.0]}}, "noise must be"),
        ({"stream": np.ones((6, 4)), "conditions": {"scale": [1]}}, "got a fixed stream"),
        ({"stream": lambda key, r=np.random.default_rng(0): r.random((6, 4))}, "two streams"),  # noqa: B008
        ({"stream": lambda key: np.ones((1 + rng_of(key).integers(999), 4))}, "only a condition"),
        ({"stream": (np.ones((6, 4)), np.ones((2, 4)))}, r"bases must have shape \(6, rank, 4\)"),
        ({"seeds": [1, 1]}, "seeds must all differ"),
        ({"seeds": None}, "seeds must say"),
        ({"metrics": []}, "at least one"),
        ({"metrics": "subspace_distance"}, "truth=True"),
        (
            {"metrics": "subspace_distance", "stream": (np.ones((6, 4)), np.ones((6, 1, 4)))},
            "lacks",
        ),
        ({"metrics": [lambda *_: 1, lambda *_: 2]}, "give metrics as a dict"),
        ({"metrics": {"seed": in_jax}}, "cannot be called 'seed'"),
        ({"metrics": {"total_loss": in_jax}}, "cannot be called 'total_loss'"),
        ({"metrics": lambda learner, xs, trace: trace.loss}, r"one real number, got shape \(6,\)"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(oa.InputError, match=message):
        oa.study(**{"learners": {"a": Hedge()}, "stream": numpy_costs, "seeds": 2} | options)
