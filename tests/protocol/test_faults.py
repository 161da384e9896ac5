"""Broken learners get an error that names the class and the method, or the rule."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.testing import RULES, check_learner
from tests.own_learners import Forgetful, Hedge
from tests.protocol.gallery import WRONG
from tests.support import rows

XS = abs(rows(0, 12, 4))


def broken(base=Hedge, **methods):
    return type("Broken", (base,), methods)(*[2] * (base is Forgetful))


@pytest.mark.parametrize("missing", ["problem", "initial_state", "update"])
def test_a_missing_method_is_named(missing):
    methods = {
        name: vars(Hedge)[name] for name in {"problem", "initial_state", "update"} - {missing}
    }
    with pytest.raises(oa.InputError, match=f"Broken is not a learner until it defines {missing}$"):
        broken(oa.Learner, **methods)


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (lambda s, x: None, r"must return \(state, Info\(loss\)\), got None"),
        (lambda s, x: s, r"got float64\[4\]"),
        (lambda s, x: oa.Info(x[0]), "got a Info"),
        (lambda s, x: (s, x[0]), r"got \(float64\[4\], float64\[\]\)"),
        (lambda s, x: (oa.Info(x[0]), s), "must return"),
        (lambda s, x: (s, oa.Info(x)), "one real loss a round"),
        (lambda s, x: (s, oa.Info(None)), "a loss that holds None"),
        (lambda s, x: ({"s": s}, oa.Info(x[0])), "changed the structure"),
        (lambda s, x: (jnp.append(s, x), oa.Info(x[0])), r"from float64\[4\] to float64\[8\]"),
        (lambda s, x: (s.sum(), oa.Info(x[0])), r"to float64\[\]"),
        (lambda s, x: (s.astype(int), oa.Info(x[0])), "to int64"),
        (lambda s, x: (s if x[0] > 0 else -s, oa.Info(x[0])), "jnp.where in place of if"),
        (lambda s, x: (s + np.linalg.norm(x), oa.Info(x[0])), "jax.numpy in place of NumPy"),
    ],
)
def test_a_wrong_update_is_named_wherever_it_is_met(update, message):
    learner = broken(update=lambda self, state, x: update(state, x))
    for call in (oa.run, oa.sweep, oa.verify, lambda one, xs: one.step(one.init(xs[0]), xs[0])):
        with pytest.raises(oa.InputError, match=rf"Broken\.update .*{message}"):
            call(learner, XS)


@pytest.mark.parametrize(
    ("methods", "call"),
    [
        ({"problem": lambda self: oa.problems.PCA}, oa.run),
        ({"initial_state": lambda self, n, dtype: {"name": "mine"}}, oa.run),
        ({"scan": lambda self, state, xs: (state, oa.Info(xs[0, 0]))}, oa.run),
        ({"bounds": lambda self, n, rounds, best_loss: 3.0}, oa.verify),
        ({"bounds": lambda self, n, rounds, best_loss: {"mine": np.nan}}, oa.verify),
        (
            {"components": lambda self, state: state[:, :2], "update": Hedge.update},
            lambda one, xs: oa.data.greedy_adversary(one, one.init(xs[0]), xs[0], None),
        ),
    ],
)
def test_any_other_wrong_method_is_named(methods, call):
    with pytest.raises(oa.InputError, match=rf"Broken\.{next(iter(methods))}"):
        call(broken(Forgetful, **methods), XS)


def test_a_dict_changed_in_place_does_not_spoil_a_skipped_round():
    learner = broken(initial_state=lambda self, n, dtype: {"seen": 0}, update=counts_in_place)
    assert oa.run(learner, np.insert(XS, 3, np.nan, axis=0))[0]["seen"] == len(XS)


def counts_in_place(self, state, x):
    state["seen"] += 1
    return state, oa.Info(x[0])


def scaled(factor):
    def update(self, state, x):
        state, info = Hedge.update(self, state, x)
        return state, oa.Info(info.loss * factor())

    return update


def peeks(self, state, x):
    learned = Forgetful.update(self, state, x)[0]
    return learned, Forgetful.update(self, learned, x)[1]


@jax.custom_batching.custom_vmap
def same(x):
    return x


same.def_vmap(lambda size, batched, x: (x[::-1], True))
CALLS = itertools.count()


class Stale(NamedTuple):
    total: jax.Array


BROKEN = [
    ("structure", broken(update=lambda self, s, x: (Stale(s), oa.Info(x[0])))),
    ("purity", broken(update=scaled(lambda: 1 - 1e-9 * next(CALLS)))),
    ("purity", broken(initial_state=lambda self, n, dtype: jnp.full(n, next(CALLS), dtype))),
    ("purity", broken(initial_state=lambda self, n, dtype: {"seen": 0}, update=counts_in_place)),
    ("dtypes", broken(initial_state=lambda self, n, dtype: jnp.zeros(n))),
    ("dtypes", broken(update=scaled(lambda: np.ones((), np.float64)))),
    ("possible loss", broken(update=scaled(lambda: -1))),
    ("possible loss", broken(update=scaled(lambda: 50))),
    ("possible loss", broken(drawn_loss=lambda self, s, x, key: x.sum())),
    ("step equals run", broken(scan=lambda self, s, xs: Hedge.scan(self, s, xs[::-1]))),
    ("step equals run", broken(scan=lambda self, s, xs: (s, Hedge.scan(self, s, xs)[1]))),
    ("vmap", broken(update=lambda self, s, x: Hedge.update(self, s, same(x)))),
    ("skipped rows", broken(is_valid=lambda self, x: jnp.bool_(True))),
    ("skipped rows", broken(is_valid=lambda self, x: ~jnp.isnan(x).any())),
    ("components", broken(Forgetful, components=lambda s, S: Forgetful.components(s, S) / 2)),
    ("no look-ahead", broken(Forgetful, update=peeks)),
]


@pytest.mark.parametrize(("rule", "learner"), BROKEN, ids=[rule for rule, _ in BROKEN])
def test_a_broken_learner_is_rejected_by_its_rule(rule, learner):
    with pytest.raises(AssertionError, match=f'^Broken breaks "{rule}"'):
        check_learner(learner, XS)


def test_every_rule_has_a_broken_learner():
    assert {rule for rule, _ in BROKEN} | {rule for _, rule, _ in WRONG} == RULES.keys()


def test_the_default_stream_fits_the_learner():
    check_learner(Forgetful(7))
    with pytest.raises(AssertionError, match="no look-ahead"):
        check_learner(type("Peeking", (Forgetful,), {"update": peeks})(7))
