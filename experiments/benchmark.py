"""Speed and memory beside the peers, in one run. Nothing else should be running."""

import functools
import importlib.metadata
import platform
import re
import time
from pathlib import Path

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import oapca_jax as oa
from experiments import contenders, rivals
from experiments.common import markdown, publish, save
from experiments.contenders import ALPHA, ETA, K, prepare
from experiments.timing import CORES, alone, microseconds
from oapca_jax import plots
from oapca_jax.plots.style import LEARNER_COLOURS

BATCHES = (8, 16, 32, 64, 128)
ROWS_BY_DIMENSION = {1000: 2048, 10_000: 1024, 100_000: 512, 1_000_000: 128}


def on_the_faces(faces: np.ndarray) -> dict[str, float]:
    batched = [f"incremental:{batch}" for batch in BATCHES]
    names = ["adaptive", "auto", "step", "estimator:1", "estimator:1280", "dense", "incremental:1"]
    others = ["factor", "empty_step", "copying_step", "estimator_read"]
    programs = {name: prepare(name, faces) for name in [*names, *batched, *others]}
    times = microseconds(programs, 4)
    fastest = min(batched, key=times.__getitem__)
    batch = int(fastest.partition(":")[2])

    exact = oa.run(oa.AdaptivePCA(K, ETA, ALPHA), faces)[1].loss
    np.testing.assert_allclose(programs["dense"][0](), exact[: contenders.DENSE_ROWS].sum(), 1e-9)
    tracked = oa.run(oa.Tracker(oa.AutoPCA(K)), faces)[1].loss.sum()
    rows = {
        "adaptive": ("`run(AdaptivePCA)`", exact.sum()),
        "step": ("`AdaptivePCA.step`, one row a call", programs["step"][0]()),
        "auto": ("`run(AutoPCA)`", programs["auto"][0]()),
        "estimator:1280": ("`OnlinePCA.fit`", tracked),
        "estimator:1": ("`OnlinePCA.partial_fit`, one row a call", tracked),
        "dense": (f"Dense NumPy `eigh` loop, first {contenders.DENSE_ROWS} rows", np.nan),
        "incremental:1": ("IncrementalPCA, one row a call", rivals.incremental_pca(faces, K, 1)),
        fastest: (f"IncrementalPCA, batches of {batch}", rivals.incremental_pca(faces, K, batch)),
        "factor": ("`precise.FactorCovariance`", rivals.factor_covariance(faces, K, 0.05)),
    }
    header = ["Program", "µs a row", "First result (s)", "Peak memory (MB)", "Total loss"]
    cells = []
    for name, (title, loss) in rows.items():
        first, peak, _ = alone(name, faces)
        total = f"{loss:.1f}".replace("nan", "–")
        cells.append([title, f"{times[name]:,.1f}", f"{first:.1f}", f"{peak:.0f}", total])
    publish("speed.md", "faces", markdown(header, cells))
    return times | {"best batch": times[fastest]}


def on_the_toy() -> dict[str, float]:
    toy = np.asarray(oa.data.toy(jax.random.key(0)))
    ours, dense = prepare("sweep:8", toy), prepare("dense_sweep", toy)
    with threadpool_limits(1):
        start, expected, end = time.perf_counter(), dense[0](), time.perf_counter()
    np.testing.assert_allclose(ours[0](), expected, 1e-4)
    return microseconds({"sweep": ours}, 3) | {"dense_sweep": (end - start) / dense[1] * 1e6}


def trackers(faces: np.ndarray) -> None:
    key, rows = jax.random.key(0), []
    toy = oa.data.toy(key, noise=0.02)
    for title, clean in ("The toy, with noise", toy), ("The faces", faces[:320]):
        for missing in (0.0, 0.5):
            xs = np.asarray(oa.data.damage(key, clean, missing=missing))
            names = "tracker", "tracker:1", "tracker:0:1"
            plain, *others = microseconds({name: prepare(name, xs) for name in names}, 2).values()
            rows.append(
                [title, f"{missing:.0%}", f"{plain:.0f}", *(f"{t / plain:.1f}" for t in others)]
            )
    header = ["Stream", "Missing", "Plain, µs a row", "`robust`, times that", "`auto_mean`"]
    publish("speed.md", "trackers", markdown(header, rows))


def against_dimension() -> None:
    titles = {
        "adaptive": "AdaptivePCA",
        "incremental:1": "IncrementalPCA, one row a call",
        "incremental:16": "IncrementalPCA, batches of 16",
        "factor": "precise.FactorCovariance",
        "product": "one product with the basis",
    }
    rng, times, rows = np.random.default_rng(0), [], []
    product = jax.jit(lambda xs, basis: xs @ basis.T)
    for n, rounds in ROWS_BY_DIMENSION.items():
        xs = rng.normal(size=(rounds, 3)) @ rng.normal(size=(3, n)) + rng.normal(size=(rounds, n))
        xs /= np.linalg.norm(xs, axis=1, keepdims=True)
        state, placed = oa.AdaptivePCA(K, ETA, ALPHA).init(xs[0]), jax.device_put(xs)
        programs = {name: prepare(name, xs[:64]) for name in list(titles)[1:4]}
        programs["adaptive"] = prepare("adaptive", placed)
        once = functools.partial(product, placed, state.spectrum.basis)
        programs["product"] = (functools.partial(lambda f: f().block_until_ready(), once), rounds)
        times.append(found := microseconds(programs, 1 if n > 100_000 else 3))
        size = sum(leaf.nbytes for leaf in jax.tree.leaves(state))
        ours = found["adaptive"]
        rows.append(
            [
                f"{n:,}",
                f"{ours:,.0f}",
                f"{ours / n * 1000:.1f}",
                f"{ours / found['product']:.1f}",
                f"{size / n:.1f}",
            ]
        )
    header = ["n", "µs a row", "ns an entry", "Time, in products", "State, bytes a dimension"]
    publish("speed.md", "dimension", markdown(header, rows))

    figure, axes = plots.figure()
    # The peers take colours that no learner of ours has.
    colours = LEARNER_COLOURS["AdaptivePCA"], "#B8860B", "#B8860B", "#7B68EE", "#AAAAAA"
    for index, (name, title) in enumerate(titles.items()):
        plots.line(
            axes,
            index,
            list(ROWS_BY_DIMENSION),
            [found[name] for found in times],
            title,
            marker=".",
            color=colours[index],
        )
    axes.set(
        xscale="log", yscale="log", xlabel="dimension n", ylabel="µs a row", title="k = 2, float64"
    )
    axes.legend()
    save(figure, "time_against_dimension.png")


def machine() -> str:
    about = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", about.read_text() if about.exists() else "")
    names = ("jax", "numpy", "scikit-learn", "precise")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)
    processor = model[1] if model else platform.processor()
    kernel = oa.build_info().get("instructions", "no kernel")
    return f"{CORES} cores ({processor}, {kernel}); Python {platform.python_version()}, {versions}."


if __name__ == "__main__":
    publish("speed.md", "machine", machine())
    faces = oa.data.load_named("yale-b")
    times = on_the_faces(faces) | on_the_toy()
    pairs = {
        "`run(AdaptivePCA)` | the dense NumPy loop": ("adaptive", "dense"),
        "`run(AdaptivePCA)` | IncrementalPCA at its best batch size": ("adaptive", "best batch"),
        "`run(AdaptivePCA)` | `precise.FactorCovariance`, one row a call": ("adaptive", "factor"),
        "`AdaptivePCA.step` | IncrementalPCA, both one row a call": ("step", "incremental:1"),
        "`AdaptivePCA.step` | `precise.FactorCovariance`, likewise": ("step", "factor"),
        "`OnlinePCA.partial_fit` | IncrementalPCA, likewise": ("estimator:1", "incremental:1"),
        "The same, reading `components_` after every call | likewise": (
            "estimator_read",
            "incremental:1",
        ),
        "`sweep` of 256 toy settings, rank 8 | the NumPy loop over them": ("sweep", "dense_sweep"),
    }
    costs = {
        "`AdaptivePCA.step` | an empty jitted call on its arguments": ("step", "empty_step"),
        "`AdaptivePCA.step` | a jitted call that only makes a new state": ("step", "copying_step"),
    }
    over = ([pair, f"{times[ours] / times[base]:,.2f}"] for pair, (ours, base) in costs.items())
    publish("speed.md", "costs", markdown(["Call", "Over", "Times the time"], over))
    ratios = ([pair, f"{times[peer] / times[ours]:,.1f}"] for pair, (ours, peer) in pairs.items())
    publish("speed.md", "ratios", markdown(["Ours", "Against", "Times faster"], ratios))
    trackers(faces)
    against_dimension()
