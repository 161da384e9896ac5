# %% [markdown]
# # Your own learner against two rivals, on a stream with gaps
#
# A learner pays for a row with the state that it holds, and then learns from the row.

# %%
from typing import Annotated

import jax
import jax.numpy as jnp

import oapca_jax as oa
from oapca_jax.testing import check_learner


class Forgetful(oa.Learner):
    """Project onto the top eigenvectors of a covariance that forgets."""

    k: int
    decay: Annotated[float, oa.Range(above=0, at_most=1)] = 0.9

    def problem(self):
        return oa.problems.PCA(self.k)

    def initial_state(self, n, dtype):
        return jnp.zeros((n, n), dtype)

    def components(self, state):
        return jnp.linalg.eigh(state)[1].T[::-1][: self.k]

    def update(self, state, x):
        loss = x @ x - jnp.sum((self.components(state) @ x) ** 2)
        return self.decay * state + jnp.outer(x, x), oa.Info(loss)


check_learner(Forgetful(2))

# %% [markdown]
# The subspace jumps once, and a share of the entries is missing. `Forgetful` would skip every row
# with a gap, so a `Tracker` fills the gaps for it. The two rivals take gaps by themselves.


# %%
def stream(key, missing):
    rows_key, gaps_key = jax.random.split(key)
    xs, bases = oa.data.subspaces(rows_key, n=20, rank=2, rounds=400, changes=1, noise=0.02)
    return oa.Stream(oa.data.damage(gaps_key, xs, missing=missing), bases, clean=xs)


result = oa.study(
    {
        "mine": oa.Tracker(Forgetful(2), center=False),
        "Grouse": oa.Grouse(2),
        "Petrels": oa.Petrels(2),
    },
    stream,
    grid={
        "mine": {"learner.decay": [0.3, 0.5, 0.7, 0.9, 0.97]},
        "Grouse": {"step": [0.1, 0.3, 1.0, 3.0, 10.0]},
        "Petrels": {"forgetting": [0.3, 0.5, 0.7, 0.9, 0.97]},
    },
    conditions={"missing": [0.2, 0.5]},
    seeds=12,
    metrics=["clean_loss", "subspace_distance"],
    curve_points=50,
)

# %% [markdown]
# Half of the seeds choose each learner's setting, and the other half score it. `clean_loss` is
# measured on the rows as they were before the damage, so all three pay for the same thing.

# %%
summary = result.summary("clean_loss")
print(summary[["learner", "missing", "mean", "low", "high"]].round(1).to_string(index=False))
figure = result.plot_curves("subspace_distance")
figure.savefig("own_learner.png")
figure  # noqa: B018  A notebook shows it.
