"""When the kernel runs, and when the definition does."""

import inspect
import sys

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.geometry import secular
from oapca_jax.geometry.native.library import TARGET
from tests.native.forms import chosen, needs_kernel
from tests.support import assert_close, execute, losses, rows

XS, LEARNER = rows(0, 40, 6), oa.AdaptivePCA(2, 1.0, 0.01)


def is_native(function, *arguments):
    return TARGET in jax.jit(lambda *given: function(*given)).lower(*arguments).as_text()


class Claiming(oa.AdaptivePCA):
    def bounds(self, n, rounds, best_loss):
        return {"mine": 1.0}


class Doubling(oa.AdaptivePCA):
    def update(self, state, x):
        return super().update(state, 2 * x)


def test_build_info_says_why_the_kernel_is_off():
    with chosen("0"):
        assert oa.build_info() == {"native": False, "why": "OAPCA_NATIVE=0 turns the kernel off"}
        assert not is_native(LEARNER.scan, LEARNER.init(XS[0]), XS)
    with chosen("off"), pytest.raises(oa.InputError, match="OAPCA_NATIVE must be one of 0, 1"):
        oa.build_info()


@needs_kernel
@pytest.mark.parametrize(
    "learner",
    [
        LEARNER,
        Claiming(2, 1.0, 0.01),
        oa.AdaptivePCA(2, lambda t: 1 / (t + 1), 0.01),
        oa.FollowTheLeader(2),
        oa.AutoPCA(2),
        oa.StronglyAdaptivePCA(2),
        oa.Tracker(oa.AutoPCA(2)),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_the_kernel_serves_run_and_step(learner):
    assert is_native(oa.run, learner, XS)
    assert is_native(learner.step, jax.eval_shape(learner.init, XS[0]), XS[0])


def test_a_subclass_that_changes_the_round_gets_its_own():
    assert_close(losses(Doubling(2, 1.0, 0.01), XS), losses(LEARNER, 2 * XS))


@needs_kernel
@pytest.mark.parametrize(
    ("target", "value"),
    [
        ("learners.auto.pool.SHARE", 0.2),
        ("learners.auto.pool.Hedge.update", lambda hedge, losses: hedge),
        ("geometry.weights.fixed_share", lambda log_weights, *rest: log_weights),
    ],
)
def test_a_patch_of_the_definition_takes_effect(monkeypatch, target, value):
    learner = oa.AutoPCA(2)
    state = learner.init(XS[0])
    before = learner.scan(state, XS)[0].hedge.log_weights
    monkeypatch.setattr(f"oapca_jax.{target}", value)
    assert not oa.build_info()["native"]
    after = jax.jit(lambda: learner.scan(state, XS))()[0].hedge.log_weights
    assert np.abs(after - before).max() > 1e-3


@needs_kernel
@pytest.mark.parametrize(
    ("new", "is_kept"), [("# Gragg. ", True), ("MAX_ITERATIONS += 1\n# ", False)]
)
def test_an_edit_of_the_source_stops_the_kernel_unless_it_is_a_comment(monkeypatch, new, is_kept):
    read, edited = inspect.getsource, inspect.getsource(secular).replace("# ", new, 1)
    monkeypatch.setattr(inspect, "getsource", lambda one: edited if one is secular else read(one))
    assert oa.build_info()["native"] == is_kept


def test_a_schedule_may_print(capsys):
    def eta(count):
        jax.debug.print("round {}", count, ordered=True)
        return 1.0

    assert_close(losses(oa.AdaptivePCA(2, eta, 0.01), XS[:3]), losses(LEARNER, XS[:3]))
    jax.effects_barrier()
    assert "round 2" in capsys.readouterr().out


def test_other_devices_and_exports_get_the_definition():
    program = jax.jit(lambda xs: oa.run(LEARNER, xs)[1].loss)
    assert TARGET not in program.trace(XS).lower(lowering_platforms=("cuda",)).as_text()
    assert_close(jax.export.export(program)(XS).call(XS), program(XS))


def test_a_derivative_outside_jit_and_vmap_equals_differences():
    totals = jax.jit(jax.vmap(lambda eta: oa.run(oa.AdaptivePCA(2, eta, 0.01), XS)[1].loss.sum()))
    etas, step = np.array([0.5, 2.0]), 1e-5
    expected = (totals(etas + step) - totals(etas - step)) / (2 * step)
    assert_close(jax.grad(lambda etas: totals(etas).sum())(etas), expected, 1e-6)


SHARDED = """
import jax, numpy as np, oapca_jax as oa
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
jax.config.update("jax_num_cpu_devices", 4)
xs, etas = np.random.default_rng(0).normal(size=(40, 6)) / 4, np.linspace(0.5, 4, 64, dtype="f")
first = oa.AdaptivePCA(2, 1.0, 0.01).init(xs[0])
total = jax.vmap(lambda eta: oa.run(oa.AdaptivePCA(2, eta, 0.01), xs)[1].loss.sum())
step = jax.vmap(lambda eta: oa.AdaptivePCA(2, eta, 0.01).step(first, xs[0])[0].spectrum.values)
mesh = jax.make_mesh((4,), ("runs",), (AxisType.Auto,))
for function in total, step:
    split = jax.device_put(etas, NamedSharding(mesh, P("runs")))
    specs = dict.fromkeys(["in_specs", "out_specs"], P("runs"))
    manual = jax.shard_map(function, mesh=mesh, check_vma=False, **specs)
    for program in jax.jit(function), jax.jit(manual):
        found = program(split)
        print("oapca_advance" in program.lower(split).as_text())
        np.testing.assert_allclose(found, function(etas), 1e-4, 1e-6)
        assert len(found.addressable_shards[0].data) == 16
"""


@needs_kernel
@pytest.mark.long
def test_sharded_runs_stay_sharded_and_use_the_kernel_under_shard_map():
    assert execute(sys.executable, "-c", SHARDED).split() == ["False", "True"] * 2
