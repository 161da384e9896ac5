"""Our `IncrementalPCA` beside scikit-learn's, and what forgetting gains. Run it alone."""

import functools
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np
from sklearn.decomposition import IncrementalPCA as Theirs
from threadpoolctl import threadpool_info, threadpool_limits

import oapca_jax as oa
from experiments.benchmark import machine
from experiments.common import ROOT, edge, markdown, publish, shown
from oapca_jax.sklearn import IncrementalPCA as Ours
from oapca_jax.sklearn import OnlinePCA

T = TypeVar("T")
PAGE, KINDS, CORES = "incremental.md", (Theirs, Ours), os.cpu_count() or 1
# For each number of columns and k: the rows, and the sizes of batch to try.
SHAPES = {
    (8, 3): (128_000, (2000, 4000, 8000, 16_000, 64_000, 128_000)),
    (52, 10): (32_000, (500, 1000, 2000, 4000, 8000, 32_000)),
    (784, 10): (1920, (16, 24, 32, 48, 96, 1920)),
    (784, 50): (3840, (64, 80, 128, 192, 320, 3840)),
    (10_000, 10): (384, (12, 16, 24, 32, 64, 128)),
    (10_000, 50): (384, (64, 96, 192)),
}
SMALL_CALLS, DRIFT_BATCH, HALF_LIVES = 12, 8, (None, 256, 64, 16, 4)


def seconds(programs: Mapping[T, Callable[[], Any]], repeats: int) -> dict[T, float]:
    """The least time of each program, in turns, with one BLAS thread or all."""
    least = dict.fromkeys(programs, np.inf)
    for threads in [1, CORES] * repeats:
        with threadpool_limits(threads):
            for name, program in programs.items():
                start = time.perf_counter()
                program()
                least[name] = min(least[name], time.perf_counter() - start)
    return least


def stream(count: int, n: int, spread: float) -> np.ndarray:
    """Two strong directions over even noise, with σ₁/σ₃ of about `spread`."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(count, n))
    strong = np.linalg.qr(rng.normal(size=(n, 2)))[0].T * [[1], [0.5]]
    return 1 + noise / (1 + (n / count) ** 0.5) + spread * rng.normal(size=(count, 2)) @ strong


def fit(kind: Any, k: int, batch: int, rows: np.ndarray) -> Callable[[], Any]:
    """With `copy=False` scikit-learn is faster and smaller, and centres `rows` in place."""
    return functools.partial(kind(k, batch_size=batch, copy=False).fit, rows)


def working_megabytes(kind: Any, k: int, batch: int, rows: np.ndarray) -> float:
    tracemalloc.start()
    fit(kind, k, batch, rows[: 3 * batch])()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # SciPy's LAPACK buffers are traced. NumPy's are not: its `eigh` takes three more matrices.
    side = min(k + batch, rows.shape[1])
    return (peak + (3 * side**2 * rows.itemsize if kind is Ours else 0)) / 1e6


def extra_import_seconds() -> float:
    def importing(module: str) -> Callable[[], Any]:
        command = [sys.executable, "-c", f"from {module} import IncrementalPCA"]
        return functools.partial(subprocess.run, command, cwd=ROOT, check=True)

    times = seconds({kind: importing(kind.__module__) for kind in KINDS}, 1)
    return times[Ours] - times[Theirs]


def scanned(k: int, batch: int, rows: np.ndarray) -> tuple[float, float]:
    """The seconds that a scan of the pure step takes to compile, and to run."""
    pca, batches = oa.MiniBatchPCA(k), jax.device_put(rows.reshape(-1, batch, rows.shape[1]))
    start = time.perf_counter()
    scan = jax.jit(lambda xs: jax.lax.scan(pca.step, pca.init(xs), xs)[0]).lower(batches).compile()
    compiling = time.perf_counter() - start
    return compiling, seconds({0: lambda: jax.block_until_ready(scan(batches))}, 2)[0]


def small_calls(k: int, rows: np.ndarray, size: int) -> float:
    def calls(model: Any) -> None:
        for batch in np.split(rows[-SMALL_CALLS * size :], SMALL_CALLS):
            model.partial_fit(batch)

    models = {kind: kind(k).partial_fit(rows[: 2 * k]) for kind in KINDS}
    times = seconds({kind: functools.partial(calls, model) for kind, model in models.items()}, 1)
    return times[Theirs] / times[Ours]


def compare(n: int, k: int, importing: float) -> tuple[list[str], ...]:
    """One line for each of the three tables."""
    count, batches = SHAPES[n, k]
    rows = stream(count, n, 100)
    scratch = rows.copy()
    times = seconds({(kind, b): fit(kind, k, b, scratch) for b in batches for kind in KINDS}, 1)
    best = {kind: min((times[kind, b], b) for b in batches)[1] for kind in KINDS}

    def at_best(rows: np.ndarray, repeats: int) -> list[float]:
        programs = {kind: fit(kind, k, best[kind], rows.copy()) for kind in KINDS}
        return list(seconds(programs, repeats).values())

    def rows_to_win(setup: float, steady: float) -> str:
        needed = setup * count / (theirs - steady)
        return f"{float(f'{needed:.2g}'):,.0f}" if steady < theirs else "never"

    same = [fit(kind, k, best[Theirs], rows[: 4 * best[Theirs]].copy())() for kind in KINDS]
    np.testing.assert_allclose(same[0].components_, same[1].components_, atol=1e-8)
    theirs, ours = np.minimum(at_best(rows, 2), [times[kind, best[kind]] for kind in KINDS])
    memory = [working_megabytes(kind, k, best[kind], scratch) for kind in KINDS]
    shorter = min(count, 12 * max(best.values()))
    pairs = (at_best(stream(shorter, n, spread), 1) for spread in (3, 1e7))
    others = [slow / fast for slow, fast in pairs]
    others += [small_calls(k, rows, size) for size in (1, 8)]
    compiling, scan = scanned(k, best[Ours], rows)
    shape = f"{n:,}, {k}"
    return (
        [
            shape,
            f"{theirs / count * 1e6:,.4g} ({shown(best[Theirs], batches)})",
            f"{ours / count * 1e6:,.3g} ({shown(best[Ours], batches)})",
            f"{theirs / ours:.1f}",
            *(f"{megabytes:.2f}" for megabytes in memory),
        ],
        [shape, *(f"{ratio:.1f}" for ratio in others)],
        [
            shape,
            rows_to_win(importing, ours),
            f"{theirs / scan:.1f}",
            f"{compiling:.1f}",
            rows_to_win(importing + compiling, scan),
        ],
    )


def speed() -> None:
    kernels = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool}
    importing = extra_import_seconds()
    about = (
        f"OpenBLAS kernels: {', '.join(sorted(kernels))}. Our import is {importing:.1f} s longer."
    )
    publish(PAGE, "machine", f"{machine()}\n{about}")
    headers = {
        "fit": "scikit-learn, µs a row (batch)|Ours|Times faster|scikit-learn, MB|Ours, MB",
        "others": "`fit`, σ₁/σₖ ≈ 3|`fit`, σ₁/σₖ ≈ 10⁷|`partial_fit`, 1 row|`partial_fit`, 8 rows",
        "start": "`fit` wins from (rows)|Scan, times faster|Compiling (s)|Scan wins from (rows)",
    }
    tables = zip(*(compare(n, k, importing) for n, k in SHAPES), strict=True)
    for (section, header), lines in zip(headers.items(), tables, strict=True):
        publish(PAGE, section, markdown(["Columns, k", *header.split("|")], lines))


def loss_ahead(model: Any, rows: np.ndarray) -> float:
    """The squared error of reconstructing each batch before it is learned, but for the first."""
    first, *later = np.split(rows, range(DRIFT_BATCH, len(rows), DRIFT_BATCH))
    model.partial_fit(first)
    total = 0.0
    for batch in later:
        centred = batch - model.mean_
        total += np.sum((centred - centred @ model.components_.T @ model.components_) ** 2)
        model.partial_fit(batch)
    return total


def drift_table(losses: dict[str, list[float]]) -> str:
    """Each stream has a loss for each half-life, and then that of `OnlinePCA`."""
    lines = []
    for name, (*tried, online) in losses.items():
        cells, best = [f"{loss:.1f}" for loss in tried], int(np.argmin(tried))
        cells[best] += edge(HALF_LIVES[best], HALF_LIVES)
        lines.append([name, *cells, f"{online:.1f}"])
    first, *others = HALF_LIVES
    return markdown(["Stream, k", f"`half_life={first}`", *map(str, others), "`OnlinePCA`"], lines)


def drift() -> None:
    losses = {}
    for name, k in ("motes-light", 3), ("yale-b", 2):
        rows = oa.data.load_named(name)
        models = [*(Ours(k, half_life=life) for life in HALF_LIVES), OnlinePCA(k)]
        with threadpool_limits(1):
            losses[f"{name}, {k}"] = [loss_ahead(one, rows) for one in models]
    publish(PAGE, "drift", drift_table(losses))


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    speed()
    drift()
