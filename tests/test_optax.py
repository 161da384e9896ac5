import jax
import numpy as np
import optax
import pytest

import oapca_jax as oa
from oapca_jax.optax import exponentiated_gradient
from tests.reference import paper
from tests.support import assert_close, rows


def test_it_is_algorithm_1_on_linear_losses():
    xs, params = abs(rows(0, 30, 5)), {"w": np.full(5, 0.2)}
    optimizer = optax.chain(optax.scale(2.0), exponentiated_gradient(lambda _: 1.5, 0.01, d=3))
    state, update, paid = optimizer.init(params), jax.jit(optimizer.update), []
    for x in xs:
        paid.append(3 * params["w"] @ x)
        updates, state = update({"w": x}, state, params)
        params = optax.apply_updates(params, updates)
    assert_close(np.array(paid), paper.experts(xs, 2, 3.0, 0.01))


def test_a_weight_that_rounds_to_zero_can_return():
    optimizer, w = exponentiated_gradient(1000.0), np.full(2, 0.5)
    state = optimizer.init(w)
    for gradient in np.eye(2):
        updates, state = optimizer.update(gradient, state, w)
        w = optax.apply_updates(w, updates)
    assert_close(w, [0.5, 0.5])


def test_parameters_off_the_simplex_are_refused():
    with pytest.raises(oa.InputError, match="sum to 1"):
        exponentiated_gradient(1.0).init(np.ones(3))


@pytest.mark.parametrize("transform", [jax.jit, lambda function: function], ids=["jit", "eager"])
def test_its_settings_can_be_injected_and_changed(transform):
    optimizer = optax.inject_hyperparams(exponentiated_gradient)(eta=3.0, alpha=0.01)
    xs, update = abs(rows(0, 12, 5)), transform(optimizer.update)
    for d in (1, 3, 4):
        w, paid = np.full(5, 0.2), []
        state = transform(optimizer.init)(w)
        state.hyperparams["d"] += d - 1
        for x in xs:
            paid.append(d * w @ x)
            updates, state = update(x, state, w)
            w = optax.apply_updates(w, updates)
        assert_close(np.array(paid), paper.experts(xs, 5 - d, 3.0, 0.01))
