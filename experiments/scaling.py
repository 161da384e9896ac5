"""Time and memory as the rows grow tenfold, and the work of regret searches."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import markdown, publish
from experiments.contenders import prepare
from experiments.timing import command, microseconds, write_log


def tenfold() -> Iterator[list[str]]:
    xs = np.asarray(oa.data.toy(jax.random.key(0), length=20_000, segments=5, noise=0.02))
    for name, title in {"adaptive": "AdaptivePCA", "auto": "AutoPCA"}.items():
        times = microseconds({"few": prepare(name, xs[::10].copy()), "many": prepare(name, xs)}, 2)
        yield [f"`run({title})`, 100,000 rows", f"{10 * times['many'] / times['few']:.1f}", "–"]
    with tempfile.TemporaryDirectory() as folder:
        logs = (write_log(Path(folder, f"{rows}.csv"), rows) for rows in (50_000, 500_000))
        few, many = (np.array(command(f"track {log}")) for log in logs)
    time_ratio, memory_ratio = many / few
    yield [
        "`oapca track`, 500,000 × 20 CSV",
        f"{time_ratio:.1f} ({many[0]:.1f} s)",
        f"{memory_ratio:.2f} ({many[1]:.0f} MB)",
    ]


def searches() -> Iterator[list[str]]:
    switching = oa.data.toy(jax.random.key(0), segments=10, length=10_000, noise=0.05)
    cases = {
        "`yale-b`, η = 5, α = 1e-4": (oa.AdaptivePCA(2, 5.0, 1e-4), oa.data.load_named("yale-b")),
        "A noisy toy, T = 100,000, n = 20": (oa.AdaptivePCA(2, 1.0, 1e-5), np.asarray(switching)),
    }
    for title, (learner, xs) in cases.items():
        losses, start = np.asarray(oa.run(learner, xs)[1].loss), time.perf_counter()
        found = oa.adaptive_regret(learner, xs, losses)
        yield [
            title,
            f"{found.value:.4f}",
            f"{found.solved:,}",
            f"{time.perf_counter() - start:.1f}",
        ]


publish(
    "speed.md",
    "searches",
    markdown(["Stream", "Adaptive regret", "Intervals solved", "Seconds"], searches()),
)
publish(
    "speed.md", "tenfold", markdown(["Over a tenth of the rows", "Time", "Peak memory"], tenfold())
)
