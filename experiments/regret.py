"""Adaptive regret against the horizon, beside its bounds, and a map of regret over intervals."""

import dataclasses

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import TOY_CHANGES, save
from oapca_jax import plots

SEEDS, LENGTHS = 5, (25, 100, 400, 1600, 6400)


def measures(seed: int, length: int) -> dict[str, float | None]:
    xs = np.asarray(oa.data.toy(jax.random.key(seed), length=length))
    best_loss = oa.best_fixed(oa.AutoPCA(2), xs).loss
    learner = oa.theorem(3, n=20, k=2, horizon=len(xs), best_loss=best_loss).learner
    found = oa.verify(learner, xs)
    static = oa.run(dataclasses.replace(learner, alpha=0.0), xs)[1].loss
    return {
        "adaptive regret": found.regret,
        "certificate": found.certificate,
        "sharp bound": found.sharp_bound,
        "largest possible regret": found.largest_regret,
        "the paper's bound": found.paper_bound,
        "regret without fixed share": oa.adaptive_regret(learner, xs, static).value,
    }


runs = [[measures(seed, length) for length in LENGTHS] for seed in range(SEEDS)]
figure, axes = plots.figure(size=(7, 4.8))
for index, name in enumerate(runs[0][0]):
    plots.line(
        axes, index, 3 * np.array(LENGTHS), [[run[name] for run in row] for row in runs], name
    )
title = f"Theorem 3 on the toy with longer segments, {SEEDS} streams"
axes.set(xscale="log", yscale="log", xlabel="horizon T", ylabel="regret", title=title)
axes.legend()
save(figure, "regret_against_horizon.png")

learner, xs = oa.AdaptivePCA(2, 1.0, 1e-5), oa.data.toy(jax.random.key(0))
figure = plots.regret_map(
    learner, xs, oa.run(learner, xs)[1].loss, "The toy: η = 1, α = 1e-5", changes=TOY_CHANGES
)
save(figure, "regret_map.png")
