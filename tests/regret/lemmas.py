"""The paper's one-round lemmas as margins. Each is true at its defaults, and false beyond them."""

import jax.numpy as jnp

import oapca_jax as oa


class Constants(oa.Learner):
    """A learner, with the constants of its lemma as leaves, so that all share one compilation."""

    inner: oa.Learner
    loss: float = 1.0
    comparator: float = 1.0
    allowance: float = 1.0

    def problem(self):
        return self.inner.problem()

    def initial_state(self, n, dtype):
        return self.inner.initial_state(n, dtype)

    def update(self, state, x):
        return self.inner.update(state, x)


def log(matrix):
    values, vectors = jnp.linalg.eigh(matrix)
    return vectors @ jnp.diag(jnp.log(values)) @ vectors.T


def by_loss(c, progress, paid, d, info):
    """Lemmas 1 and 2 times d, carried through sharing and capping to the next state."""
    eta, sharing = c.inner.eta, -d * jnp.log1p(-c.inner.alpha)
    owed = c.loss * -jnp.expm1(-eta) * info.loss
    return progress + c.comparator * eta * paid + c.allowance * sharing - owed


def experts(c, before, x, after, info, action):
    progress = action @ jnp.log(c.inner.weights(after) / c.inner.weights(before))
    return by_loss(c, progress, action @ x, action.sum(), info)


def pca(c, before, x, after, info, action):
    Q = jnp.eye(len(x)) - action.T @ action
    progress = jnp.trace(Q @ (log(c.inner.density(after)) - log(c.inner.density(before))))
    return by_loss(c, progress, x @ Q @ x, len(x) - len(action), info)


def _sphere_progress(learner, before, after, u):
    return u @ (log(learner.density(after)) - log(learner.density(before))) @ u


def sphere(c, before, C, after, info, u):
    return by_loss(c, _sphere_progress(c.inner, before, after, u), u @ C @ u, 1, info)


def sphere_by_horizon(c, before, C, after, info, u):
    """Lemma 3."""
    progress = _sphere_progress(c.inner, before, after, u) - jnp.log1p(-c.inner.alpha)
    allowed = progress / c.inner.eta + c.allowance * c.inner.eta / 2
    return allowed - c.loss * info.loss + c.comparator * u @ C @ u


def simplex(c, before, C, after, info, u):
    """Lemma 8, at r = 2."""
    a, b = c.inner.eta / 2, c.inner.eta / 2 / (1 - c.inner.eta)
    progress = u @ jnp.log(c.inner.weights(after) / c.inner.weights(before))
    sharing = -c.allowance * jnp.log1p(-c.inner.alpha)
    return progress + sharing + c.comparator * b * u @ C @ u - c.loss * a * info.loss
