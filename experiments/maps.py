"""The loss over η and α, on the toy and on the faces."""

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import save
from oapca_jax.plots import heat_map

SEEDS = 8
GRID = {"eta": np.geomspace(0.1, 100, 13), "alpha": np.geomspace(1e-8, 0.1, 8)}


def marks(xs: np.ndarray, paper: tuple[float, float]) -> dict[str, tuple[float, float]]:
    best_loss = oa.best_fixed(oa.AutoPCA(2), xs).loss
    tuned = vars(oa.theorem(3, n=xs.shape[1], k=2, horizon=len(xs), best_loss=best_loss).learner)
    return {"Theorem 3": (tuned["eta"], tuned["alpha"]), "the paper": paper}


result = oa.sweep(oa.AdaptivePCA(2, 1.0, 0.0), oa.data.toy, GRID, SEEDS)
toy = np.asarray(oa.data.toy(jax.random.key(0)))
save(
    heat_map(result, f"The toy: mean of {SEEDS} streams", marks(toy, (1.0, 1e-5))), "sweep_toy.png"
)

faces = oa.data.load_named("yale-b")
result = oa.sweep(oa.AdaptivePCA(2, 1.0, 0.0, rank=48), faces, GRID)
save(heat_map(result, "Yale B, at working rank 48", marks(faces, (5.0, 1e-4))), "sweep_faces.png")
