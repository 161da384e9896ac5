"""Adaptive regret against the horizon, beside its bounds, and a map of regret over intervals."""

import dataclasses

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import TOY_CHANGES, save
from oapca_jax import plots
from oapca_jax.plots.style import LEARNER_COLOURS

N, K, SEEDS, FLOOR_DRAWS = 20, 2, 5, 200_000
HORIZONS = (75, 300, 1200, 4800, 19200)
# The two learners have the colours that they have in every other figure.
STYLES = {
    "adaptive regret": {"color": LEARNER_COLOURS["AdaptivePCA"]},
    "regret without fixed share": {"color": LEARNER_COLOURS["static PCA"]},
}


def tuned_for(xs: np.ndarray) -> oa.AdaptivePCA:
    best_loss = oa.best_fixed(oa.problems.PCA(K), xs).loss
    return oa.theorem(3, n=N, k=K, horizon=len(xs), best_loss=best_loss).learner


def measures(learner: oa.AdaptivePCA, xs: np.ndarray) -> dict[str, float | None]:
    found = oa.verify(learner, xs)
    assert found.worst.exact
    return {
        "adaptive regret": found.regret,
        "certificate": found.certificate,
        "sharp bound": found.sharp_bound,
        "largest possible regret": found.largest_regret,
        "the paper's bound": found.paper_bound,
    }


def on_the_toy(seed: int, horizon: int) -> dict[str, float | None]:
    xs = np.asarray(oa.data.toy(jax.random.key(seed), length=horizon // 3))
    learner = tuned_for(xs)
    static = oa.run(dataclasses.replace(learner, alpha=0.0), xs)[1].loss
    without = oa.adaptive_regret(learner, xs, static).value
    return measures(learner, xs) | {"regret without fixed share": without}


def on_noise(seed: int, horizon: int) -> dict[str, float | None]:
    xs = np.asarray(oa.data.unpredictable(jax.random.key(seed), oa.problems.PCA(K), N, horizon))
    return measures(tuned_for(xs), xs)


def floor(horizon: int) -> float:
    counts = np.random.default_rng(0).multinomial(horizon, [1 / (2 * K)] * (2 * K), FLOOR_DRAWS)
    return float(np.sort(counts)[:, K:].sum(axis=1).mean() - horizon / 2)


figure, panels = plots.figure(columns=2, size=(11, 4.8), sharey=True)
titles = "the toy with longer segments", "the unpredictable stream"
for axes, measure, title in zip(panels, (on_the_toy, on_noise), titles, strict=True):
    runs = [[measure(seed, horizon) for horizon in HORIZONS] for seed in range(SEEDS)]
    for index, name in enumerate(runs[0][0]):
        values = [[run[name] for run in row] for row in runs]
        plots.line(axes, index, HORIZONS, values, name, **STYLES.get(name, {}))
    title = f"Theorem 3 on {title}, {SEEDS} streams"
    axes.set(xscale="log", yscale="log", xlabel="horizon T", ylabel="regret", title=title)
panels[1].plot(HORIZONS, [*map(floor, HORIZONS)], "k:o", label="lower bound for every learner")
for axes in panels:
    axes.legend()
save(figure, "regret_against_horizon.png")

learner, xs = oa.AdaptivePCA(2, 1.0, 1e-5), oa.data.toy(jax.random.key(0))
figure = plots.regret_map(
    learner, xs, oa.run(learner, xs)[1].loss, "The toy: η = 1, α = 1e-5", changes=TOY_CHANGES
)
save(figure, "regret_map.png")
