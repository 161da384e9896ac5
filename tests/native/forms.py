"""The two forms of a round, each compiled afresh, and streams that strain them."""

import functools
import os
from unittest import mock

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.geometry.native.library import VECTOR_BYTES


def chosen(name):
    return mock.patch.dict(os.environ, OAPCA_NATIVE=name)


def runs_here(name):
    with chosen(name):
        return oa.build_info().get("instructions") == name


SETS = [*filter(runs_here, VECTOR_BYTES)] if oa.build_info()["native"] else []
needs_kernel = pytest.mark.skipif(not SETS, reason=f"no kernel: {oa.build_info().get('why')}")


@functools.cache
def _programs(name):
    def scan(learner, xs):
        return learner.scan(learner.init(xs[0]), xs)

    return jax.jit(scan), jax.jit(jax.vmap(scan))


def scan(name, learner, xs, mapped=False):
    """`run` with `OAPCA_NATIVE=name`, on the host."""
    with chosen(name):
        return jax.device_get(_programs(name)[mapped](learner, xs))


def stacked(learners):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *learners)


def strained(seed, rounds, n, dtype=np.float64, extremes=True):
    """Rows of the unit ball among zeros, repeats, ties, rows inside the span, and bad rows."""
    rng = np.random.default_rng(seed)
    xs = rng.normal(size=(rounds, n)) * 0.7 ** np.minimum(rng.permutation(n), 9)
    xs /= np.maximum(np.linalg.norm(xs, axis=1, keepdims=True), 1)
    for t in rng.choice(np.arange(4, rounds), rng.integers(rounds // 2), replace=False):
        earlier, kind = (
            np.nan_to_num(xs[rng.integers(4, size=2)]),
            rng.integers(7 if extremes else 4),
        )
        xs[t] = [0, earlier[0], earlier.mean(axis=0), np.arange(n) == t % n, 1e-6 * xs[t], 0, 0][
            kind
        ]
        if kind > 4:
            xs[t, rng.integers(n)] = rng.choice([np.nan, np.inf, -np.inf])
    return xs.astype(dtype)


def matrix_of(spectrum, function=lambda values: values):
    basis, values = np.float64(spectrum.basis), function(np.float64(spectrum.values))
    return basis.T @ np.diag(values[:-1] - values[-1]) @ basis + values[-1] * np.eye(spectrum.n)
