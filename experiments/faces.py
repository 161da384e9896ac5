"""The paper's figure 2. The stream is fixed, so the bands are over the seeds of the draws."""

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import markdown, publish, save
from oapca_jax.plots import cumulative_losses

SEEDS = 20
LEARNERS: dict[str, oa.Learner] = {
    "adaptive PCA": oa.AdaptivePCA(2, 5.0, 1e-4),
    "static PCA": oa.AdaptivePCA(2, 5.0, 0.0),
    "follow the leader": oa.FollowTheLeader(2, rank=48),
}

faces, keys = oa.data.load_named("yale-b"), jax.random.split(jax.random.key(0), SEEDS)
draw_all = jax.vmap(oa.run, (None, None, 0))
traces = {name: draw_all(learner, faces, keys)[1] for name, learner in LEARNERS.items()}
best = oa.best_fixed(oa.AutoPCA(2), faces)

drawn = {name: trace.sampled_loss for name, trace in traces.items()}
title = f"Yale B: mean ± standard deviation of {SEEDS} draws"
figure = cumulative_losses(
    drawn | {"best fixed projection": best.losses}, title, range(64, 1280, 64)
)
save(figure, "figure_2.png")
totals = [*(np.sum(trace.loss[0]) for trace in traces.values()), best.loss]
publish(
    "paper.md",
    "faces",
    markdown([*traces, "best fixed projection"], [[f"{t:.4f}" for t in totals]]),
)
