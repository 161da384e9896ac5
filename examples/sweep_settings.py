"""Which step size and share suit a noisy stream? One compiled program tries 56 pairs."""

import functools

import jax

import oapca_jax as oa
from oapca_jax.plots import heat_map

jax.config.update("jax_enable_x64", True)

noisy_toy = functools.partial(oa.data.toy, noise=0.1)
grid = {"eta": [0.1, 0.3, 1, 3, 10, 30, 100], "alpha": [10.0**power for power in range(-8, 0)]}
result = oa.sweep(oa.AdaptivePCA(k=2, eta=1.0, alpha=1e-5), noisy_toy, grid, seeds=4)

print("best settings:", result.best)
print(f"mean total loss: from {result.mean().min():.1f} to {result.mean().max():.1f}")
heat_map(result, "A noisy toy", marks={"the paper": (1, 1e-5)}).savefig("sweep_settings.png")
