"""The paper's figures 1a and 1b."""

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import TOY_CHANGES, markdown, publish, save
from oapca_jax.plots import cumulative_losses

SEEDS = 20
LEARNERS: dict[str, oa.Learner] = {
    "adaptive PCA": oa.AdaptivePCA(2, 1.0, 1e-5),
    "static PCA": oa.AdaptivePCA(2, 1.0, 0.0),
    "static PCA, floor 1e-10": oa.AdaptivePCA(2, 1.0, 0.0, floor=1e-10),
    "follow the leader": oa.FollowTheLeader(2),
}

streams = jax.vmap(oa.data.toy)(jax.vmap(jax.random.key)(np.arange(SEEDS)))
run_all = jax.vmap(oa.run, (None, 0))
losses = {name: np.asarray(run_all(learner, streams)[1].loss) for name, learner in LEARNERS.items()}
online = dict(list(losses.items())[:3])
losses["best fixed projection"] = np.array(
    [oa.best_fixed(oa.AutoPCA(2), xs).losses for xs in streams]
)

title = f"The toy: mean ± standard deviation of {SEEDS} streams"
save(cumulative_losses(losses, title, TOY_CHANGES), "figure_1a.png")
save(cumulative_losses(online, title, TOY_CHANGES), "figure_1b.png")
totals = [values.sum(axis=1) for values in losses.values()]
row = [f"{total.mean():.1f} ± {total.std(ddof=1):.1f}" for total in totals]
publish("paper.md", "toy", markdown(list(losses), [row]))
