"""The loss over η and α, on the toy and on the faces."""

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import save
from oapca_jax.plots import heat_map, landmarks

SEEDS = 8
GRID = {"eta": [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100], "alpha": np.geomspace(1e-8, 0.1, 8)}

result = oa.sweep(oa.AdaptivePCA(2, 1.0, 0.0), oa.data.toy, GRID, SEEDS)
toy = np.asarray(oa.data.toy(jax.random.key(0)))
save(
    heat_map(result, f"The toy: mean of {SEEDS} streams", landmarks(toy, 2, (1.0, 1e-5))),
    "sweep_toy.png",
)

faces = oa.data.load_named("yale-b")
result = oa.sweep(oa.AdaptivePCA(2, 1.0, 0.0, rank=48), faces, GRID)
save(
    heat_map(result, "Yale B, at working rank 48", landmarks(faces, 2, (5.0, 1e-4))),
    "sweep_faces.png",
)
