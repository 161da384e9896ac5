"""Streams and comparisons that several test files use."""

import subprocess
import sys

import jax
import numpy as np
import optax
import pytest
from jax.extend.core import subjaxprs

import oapca_jax as oa

PROCESS_TIMEOUT = 240
OAPCA = (sys.executable, "-m", "oapca_jax")


def rows(seed, rounds, n):
    """Rows in the unit ball, whose strong directions change half-way."""
    xs = np.random.default_rng(seed).normal(size=(rounds, n)) * 0.7 ** np.minimum(np.arange(n), 9)
    xs[rounds // 2 :] = xs[rounds // 2 :, ::-1]
    return xs / np.maximum(np.linalg.norm(xs, axis=1, keepdims=True), 1)


def orthonormal(seed, m, n):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, m)))[0].T


def covariances(seed, rounds, n):
    """Matrices between 0 and I."""
    roots = np.random.default_rng(seed).normal(size=(rounds, n, n))
    products = roots @ roots.mT
    return products / np.linalg.eigvalsh(products)[:, -1, None, None]


def losses(learner, xs, **options):
    return np.asarray(oa.run(learner, xs, **options)[1].loss)


def assert_close(found, expected, tolerance=1e-9):
    """Compare two arrays, or two pytrees of them. NaN equals nothing."""
    if isinstance(expected, list):
        expected = np.array(expected)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance, equal_nan=False)


def equations(jaxpr):
    """All the steps of a program, with the definition of each native round."""
    yield from jaxpr.eqns
    for step in jaxpr.eqns:
        if "forms" in step.params:
            shapes = [operand.aval for operand in step.invars]
            yield from equations(jax.make_jaxpr(step.params["forms"].definition)(*shapes).jaxpr)
    for inner in subjaxprs(jaxpr):
        yield from equations(inner)


def execute(*command, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=PROCESS_TIMEOUT, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


TUNED = [
    oa.SubsetOfExperts(2, 1.0, 0.01),
    oa.AdaptivePCA(2, 1.0, 0.01, rank=4),
    oa.SphereVariance(1.0, 0.01),
    oa.SimplexVariance(1.0, 0.01),
]
RIVALS = [
    oa.ProjectedGradient(2, 0.5, rank=4),
    oa.PerturbedLeader(2, 0.1),
    oa.FrequentDirections(2, 4),
    oa.CCIPCA(2),
    oa.Grouse(2, 0.5),
    oa.Petrels(2, 0.9),
    oa.Opast(2, 0.9),
    oa.Grasta(2),
]
WITH_OWN_TESTS = [*RIVALS, oa.StronglyAdaptivePCA(2, rank=4)]
LEARNERS = [
    *TUNED,
    oa.FollowTheLeader(2, 0.9),
    oa.Oja(2, optax.adam(0.05)),
    oa.AutoPCA(2),
    oa.AutoPortfolio(),
    *WITH_OWN_TESTS,
]
XS = abs(rows(0, 20, 6))


def over(learners):
    """A test for each learner. It is a long one for those that have quick tests of their own."""
    cases = [
        pytest.param(one, marks=[pytest.mark.long] * (one in WITH_OWN_TESTS)) for one in learners
    ]
    return pytest.mark.parametrize("learner", cases, ids=lambda one: type(one).__name__)
