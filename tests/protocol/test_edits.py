"""After an edit every entry point gives the new code's result. Without one, nothing compiles."""

import contextlib
import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import oapca_jax as oa
from oapca_jax.sklearn import OnlinePCA
from oapca_jax.testing import check_learner
from tests.own_learners import Hedge
from tests.protocol.edits import TOO_LARGE_FOR_STEP, UNSEEN, USERS, WAYS, notebook
from tests.support import assert_close, losses, rows

XS, KEY = rows(0, 4, 3), jax.random.key(0)
PAID = np.sum(XS[:, 1:] ** 2)


@pytest.fixture
def define(monkeypatch, tmp_path):
    return lambda way, *users: notebook(way, monkeypatch, tmp_path, *users)


@contextlib.contextmanager
def nothing_compiles(nor_traces=False):
    def note(event, *_, **details):
        if "backend_compile" in event or (nor_traces and "to_mlir" in event):
            found.append(details)

    found = []
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert found == []


def stepped(learner):
    state = learner.init(XS[0])
    return sum(learner.step(state, x)[1].loss for x in XS)


@pytest.mark.parametrize("way", WAYS)
def test_run_sees_any_edit(way, define):
    mine = define(way)
    for gain in (1.0, 2.0):
        mine.edit(gain)
        assert_close(losses(mine.Mine(), XS).sum(), gain * PAID)
    with nothing_compiles(nor_traces=way not in UNSEEN):
        assert_close(losses(mine.Mine(3.0), XS).sum(), 6 * PAID)


@pytest.mark.parametrize(
    "way", [pytest.param(w, marks=[pytest.mark.long] * (i > 3)) for i, w in enumerate(WAYS)]
)
def test_step_sees_an_edit_at_once_or_else_as_soon_as_run_has(way, define):
    mine = define(way)
    learner = mine.Mine()
    for gain in (1.0, 2.0, 1.0):
        mine.edit(gain)
        if way in TOO_LARGE_FOR_STEP:
            losses(learner, XS)
        assert_close(stepped(learner), gain * PAID)


def constant(learner, state, previous, key):
    return previous


def swept(learner, **options):
    return oa.sweep(learner, XS, {"eta": [1.0]}, **options).total_loss[0]


def estimated(learner):
    return OnlinePCA(1, learner=learner).fit(XS).components_[0, 0]


def tracked(learner):
    return oa.run(oa.Tracker(learner, center=False), XS)[1].loss.sum()


ENTRIES = {
    "sweep": swept,
    "study": lambda one: oa.study({"a": one}, XS).to_pandas().total_loss[0],
    "verify": lambda one: oa.verify(one, XS).regret + oa.best_fixed(one, XS).loss,
    "play": lambda one: oa.data.play(one, constant, XS[0], 2, KEY)[1].loss.sum(),
    "vmap": lambda one: jax.vmap(lambda xs: oa.run(one, xs)[1].loss.sum())(XS[None])[0],
    "grad": lambda one: jax.grad(lambda one: oa.run(one, XS)[1].loss.sum())(one).eta,
    "Tracker": tracked,
    "OnlinePCA": estimated,
}


@pytest.mark.parametrize("way", ["jitted helper", pytest.param("array", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "entry", [pytest.param(e, marks=[pytest.mark.long] * (i > 3)) for i, e in enumerate(ENTRIES)]
)
def test_each_entry_point_gives_what_a_new_definition_would(entry, way, define):
    mine, fresh = define(way), define(way)
    before = ENTRIES[entry](mine.Mine())
    mine.edit(0.5), fresh.edit(0.5)
    after = ENTRIES[entry](mine.Mine())
    assert abs(after - before) > 1e-3
    assert_close(after, ENTRIES[entry](fresh.Mine()))
    with nothing_compiles(nor_traces=True):
        ENTRIES[entry](mine.Mine())


@pytest.mark.long
def test_worst_case_attacks_the_new_code(define):
    mine = define("constant", USERS.replace("x[1:] @ x[1:]", "(x[int(gain())] ** 2) / gain()"))
    for axis in (1, 2):
        mine.edit(float(axis))
        xs = np.asarray(oa.data.worst_case(KEY, mine.Mine(), 3, 4, steps=20))
        assert np.sum(xs**2, axis=0).argmax() == axis


@pytest.mark.long
def test_tune_finds_the_new_optimum(define):
    mine = define("constant", USERS.replace("gain() * self.eta", "(gain() - self.eta) ** 2"))
    for gain in (2.0, 3.0):
        mine.edit(gain)
        assert oa.tune(mine.Mine(), XS, steps=20).eta == pytest.approx(gain, 0.02)


@pytest.mark.long
def test_check_learner_judges_the_new_code(define):
    mine = define("large array")
    check_learner(mine.Mine(), XS)
    mine.edit(-1.0)
    with pytest.raises(AssertionError, match="possible loss"):
        check_learner(mine.Mine(), XS)


PARTS = """
def schedule(count): return gain()
def record(learner, state): return gain()
def adversary(learner, state, previous, key): return gain() * previous
def stream(key): return gain() * jax.random.uniform(key, (4, 4))
def numpy_stream(key): return float(gain()) * np.ones((4, 4))
def metric(learner, xs, trace): return gain() * trace.loss[0]
def numpy_metric(learner, xs, trace): return float(gain()) * float(trace.loss[0])
class Started(oa.SimplexVariance):
    def initial_state(self, n, dtype):
        return gain()
"""
ONES = np.ones((4, 4))


class Paying(Hedge):
    eta: oa.Setting = 1.0

    def update(self, state, x):
        return state, oa.Info(x[0] * (self.eta(0) if callable(self.eta) else self.eta))


USES = {
    "schedule": lambda f: losses(Paying(f), ONES)[0],
    "record": lambda f: oa.run(Paying(), ONES, record=f)[1].record[0],
    "adversary": lambda f: oa.data.play(Paying(), f, ONES[0], 1, KEY)[2][0, 0],
    "stream": lambda f: oa.sweep(Paying(), f, seeds=1).total_loss[0],
    "numpy_stream": lambda f: oa.sweep(Paying(), f, seeds=1).total_loss[0],
    "metric": lambda f: oa.sweep(Paying(), ONES, metrics={"m": f}).metrics["m"],
    "numpy_metric": lambda f: oa.sweep(Paying(), ONES, metrics={"m": f}).metrics["m"],
    "Started": lambda cls: cls(1.0, 0.1).init(ONES[0]),
}


@pytest.mark.parametrize("part", USES)
def test_an_edit_behind_any_function_is_seen(part, define):
    mine = define("jitted helper", PARTS)
    before = USES[part](getattr(mine, part))
    mine.edit(2.0)
    assert_close(USES[part](getattr(mine, part)), 2 * before)


@pytest.mark.parametrize("how", ["replaced", "swapped", "added", "in a base"])
@pytest.mark.parametrize("cls", [oa.SimplexVariance, type("Sub", (oa.SimplexVariance,), {})])
def test_a_method_of_a_built_in_learner_can_be_patched_and_restored(cls, how, monkeypatch):
    def free(self, state, x, key=None):
        return state, oa.Info(0 * x[0])

    learner = cls(1.0, 0.1)
    before = stepped(learner).item(), losses(learner, XS).sum()
    with monkeypatch.context() as patch:
        if how == "swapped":
            patch.setattr(cls.update, "__code__", free.__code__.replace(co_names=("Info", "call")))
            patch.setitem(cls.update.__globals__, "Info", types.SimpleNamespace(call=oa.Info))
            patch.setattr(cls.update, "__defaults__", (None,))
        else:
            owner = oa.Learner if how == "in a base" else cls
            patch.setattr(owner, "update" if how == "replaced" else "play", free)
        assert (stepped(learner), losses(learner, XS).sum()) == (0, 0)
    with nothing_compiles():
        assert (stepped(learner).item(), losses(learner, XS).sum()) == before


@pytest.mark.long
def test_a_pool_sees_a_patched_member(monkeypatch):
    def doubled(self, state, x):
        state, info = update(self, state, x)
        return state, jax.tree.map(lambda v: 2 * v if v.dtype == x.dtype else v, info)

    before, update = losses(oa.AutoPCA(1), XS)[0], oa.FollowTheLeader.update
    monkeypatch.setattr(oa.FollowTheLeader, "update", doubled)
    assert losses(oa.AutoPCA(1), XS)[0] > 1.1 * before


def test_new_but_equal_functions_compile_nothing():
    def call(noise=0.05):
        stream = functools.partial(oa.data.toy, n=4, length=2, noise=noise)
        learner = Paying(optax.constant_schedule(2.0))
        oa.run(learner, ONES, record=lambda learner, state: noise * state[0])
        learner.step(learner.init(ONES[0]), ONES[0])
        return oa.sweep(learner, stream, seeds=1, metrics=lambda *run: run[1].sum()).total_loss

    first = call()
    with nothing_compiles():
        assert call() == first


def test_a_class_that_is_defined_again_compiles_nothing_and_keeps_its_own_state(define):
    users = USERS.replace("jnp.zeros(n, dtype)", "S(1.0)") + "S = collections.namedtuple('S', 'a')"
    oa.run(define("constant", users).Mine(), XS)
    with nothing_compiles():
        again = define("dict", users)
        assert type(oa.run(again.Mine(), XS)[0]) is again.S


@pytest.mark.parametrize(
    "line",
    ["LOG.append(1)", "COUNT['a'] += 1", "type(self).count += 1", "jax.debug.callback(note, x)"],
)
def test_counters_and_logs_are_no_edits(line, define):
    users = USERS.replace("        return state,", f"        {line}\n        return state,")
    users += "Mine.count, LOG, COUNT = 0, [], {'a': 0}\ndef note(x): LOG.append(x)"
    learner = define("constant", users).Mine()
    stepped(learner), losses(learner, XS), jax.effects_barrier()
    with nothing_compiles():
        stepped(learner), losses(learner, XS)


def test_a_change_to_what_is_not_read_is_not_even_traced(define):
    mine = define("dict")
    stepped(mine.Mine())
    mine.G["epoch"] = mine.unread = 2
    with nothing_compiles(nor_traces=True):
        stepped(mine.Mine())


def test_a_callback_reads_its_own_object_and_not_an_equal_one():
    def paid(box):
        def on_host():
            return np.float64(box["gain"])

        like = jax.ShapeDtypeStruct((), float)
        return losses(Paying(lambda _: jax.pure_callback(on_host, like)), ONES)[0]

    first = {"gain": 1}
    assert paid(first) == 1
    first["gain"] = 2
    assert (paid(first), paid({"gain": 1})) == (2, 1)


def test_an_edited_derivative_is_seen_though_the_values_stay():
    slope, through = [1.0], jax.custom_jvp(lambda x: x)
    through.defjvps(lambda tangent, *_: slope[0] * tangent)

    class Through(Hedge):
        def update(self, state, x):
            return state, oa.Info(through(self.eta * x[0]))

    for slope[0] in (1.0, 3.0):
        assert (
            jax.grad(lambda eta: jnp.sum(oa.run(Through(eta), ONES)[1].loss))(1.0) == 4 * slope[0]
        )


def test_an_edit_that_reads_another_field_of_the_same_type_is_seen(define):
    users = USERS.replace("eta: float = 1.0", "eta: float = 1.0\n    other: float = 3.0")
    assert_close(losses(define("constant", users).Mine(), XS).sum(), PAID)
    edited = define("constant", users.replace("self.eta", "self.other"))
    assert_close(losses(edited.Mine(), XS).sum(), 3 * PAID)


@pytest.mark.parametrize(
    "call", ["jax.debug.callback(note, x)", "x = jax.pure_callback(note, x, x)"]
)
def test_a_callback_that_keeps_a_cache_or_a_file_compiles_once(call, define):
    users = USERS.replace("return state,", f"{call}; return state,")
    users += "SEEN = {}\ndef note(x): SEEN[len(SEEN)] = open(PATH, 'w').close(); return x"
    mine = define("constant", users)
    losses(mine.Mine(), XS), jax.effects_barrier()
    with nothing_compiles():
        losses(mine.Mine(), XS), jax.effects_barrier()
    assert len(mine.SEEN) == 2 * len(XS)


@pytest.mark.long
def test_clearing_the_caches_of_jax_clears_these_too(define):
    mine = define("constant", USERS.replace("return state,", "LOG.append(1); return state,"))
    mine.LOG = []
    losses(mine.Mine(), XS)
    once = len(mine.LOG)
    jax.clear_caches()
    losses(mine.Mine(), XS)
    assert len(mine.LOG) == 2 * once
