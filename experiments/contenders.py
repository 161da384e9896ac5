"""The timed programs of the benchmark. `python -m experiments.contenders NAME` runs one alone.

Alone, it prints the seconds to its first result, imports included, its peak memory, and the least
seconds of as many further turns as are asked for.
Each function prepares a program and returns it with the number of rows that it plays.
"""

import functools
import sys
import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.memory import peak_megabytes

K, ETA, ALPHA = 2, 5.0, 1e-4
TOY_SETTINGS = 1.0, 1e-5
DENSE_ROWS = 8
TOY_GRID = {"eta": np.geomspace(0.1, 30, 16), "alpha": np.geomspace(1e-6, 0.1, 16)}
Program = tuple[Callable[[], Any], int]


def _package() -> Any:
    import jax

    import oapca_jax

    jax.config.update("jax_enable_x64", True)
    return oapca_jax


def adaptive(xs: np.ndarray, rank: int | None = None) -> Program:
    oa = _package()
    settings = (ETA, ALPHA) if xs.shape[1] > 20 else TOY_SETTINGS
    return lambda: float(oa.run(oa.AdaptivePCA(K, *settings, rank), xs)[1].loss.sum()), len(xs)


def auto(xs: np.ndarray) -> Program:
    oa = _package()
    return lambda: float(oa.run(oa.AutoPCA(K), xs)[1].loss.sum()), len(xs)


def tracker(xs: np.ndarray, robust: int = 0, auto_mean: int = 0) -> Program:
    oa = _package()
    learner = oa.Tracker(oa.AutoPCA(K), robust=robust, auto_mean=auto_mean)
    return lambda: float(oa.run(learner, xs)[1].loss.sum()), len(xs)


def step(xs: np.ndarray) -> Program:
    return _stepping(xs, _package().AdaptivePCA.step)


def empty_step(xs: np.ndarray) -> Program:
    """A jitted call that takes the arguments of `step`, and hands back the state as it came."""
    import jax

    info = _package().Info
    return _stepping(xs, jax.jit(lambda learner, state, x: (state, info(x[0]))))


def copying_step(xs: np.ndarray) -> Program:
    """The least that any `step` must do: make a new state."""
    import jax

    info = _package().Info
    renew = jax.jit(lambda _, state, x: (jax.tree.map(lambda leaf: leaf + 1, state), info(x[0])))
    return _stepping(xs, renew)


def _stepping(xs: np.ndarray, call: Callable[..., Any]) -> Program:
    learner = _package().AdaptivePCA(K, ETA, ALPHA)

    def play() -> float:
        state, loss = learner.init(xs[0]), 0.0
        for x in xs:
            state, info = call(learner, state, x)
            loss += float(info.loss)
        return loss

    return play, len(xs)


def estimator(xs: np.ndarray, batch: int, k: int = K) -> Program:
    from oapca_jax.sklearn import OnlinePCA

    return _fitting(lambda: OnlinePCA(k), xs, batch)


def estimator_read(xs: np.ndarray) -> Program:
    from oapca_jax.sklearn import OnlinePCA

    return _fitting(lambda: OnlinePCA(K), xs, 1, reads_each=True)


def incremental(xs: np.ndarray, batch: int) -> Program:
    from sklearn.decomposition import IncrementalPCA

    return _fitting(lambda: IncrementalPCA(K), xs, batch)


def factor(xs: np.ndarray) -> Program:
    from precise import FactorCovariance

    def play() -> None:
        model = FactorCovariance(K)
        for x in xs:
            model.partial_fit(x)

    return play, len(xs)


def dense(xs: np.ndarray) -> Program:
    from experiments.dense import total_loss

    return lambda: total_loss(xs[:DENSE_ROWS], K, ETA, ALPHA), DENSE_ROWS


def dense_sweep(toy: np.ndarray) -> Program:
    from experiments.dense import total_loss

    cells = [(eta, alpha) for eta in TOY_GRID["eta"] for alpha in TOY_GRID["alpha"]]
    return lambda: [total_loss(toy, K, *cell) for cell in cells], len(cells) * len(toy)


def sweep(toy: np.ndarray, rank: int | None = None) -> Program:
    oa = _package()
    learner = oa.AdaptivePCA(K, ETA, ALPHA, rank)
    return lambda: oa.sweep(learner, toy, TOY_GRID).total_loss.ravel(), 256 * len(toy)


def own_sweep(toy: np.ndarray) -> Program:
    """The learner of the manual."""
    oa = _package()
    from tests.own_learners import Forgetful

    grid = {"decay": np.linspace(0.5, 1, 64)}
    return lambda: oa.sweep(Forgetful(K), toy, grid).total_loss, 64 * len(toy)


def study(toy: np.ndarray) -> Program:
    oa = _package()
    learners, grids = {"ours": oa.AdaptivePCA(K, *TOY_SETTINGS)}, {"ours": {"eta": [0.3, 1, 3, 10]}}
    stream, options = (
        functools.partial(oa.data.toy, noise=0.05),
        {"seeds": 16, "metrics": ["adaptive_regret"]},
    )
    return lambda: oa.study(learners, stream, grids, **options), 64 * len(toy)


def _fitting(
    make: Callable[[], Any], xs: np.ndarray, batch: int, reads_each: bool = False
) -> Program:
    """`OnlinePCA` holds rows back until a result is read, so every program ends by reading one."""
    batches = np.split(xs, range(max(batch, K), len(xs), batch))

    def play() -> Any:
        model = make()
        for rows in batches:
            model.partial_fit(rows)
            _ = reads_each and model.components_
        return model.components_

    return play, len(xs)


def prepare(name: str, xs: np.ndarray) -> Program:
    """`name` is a function's, with any whole numbers that it takes after colons."""
    function, *batch = name.split(":")
    return globals()[function](xs, *map(int, batch))


if __name__ == "__main__":
    started = time.perf_counter()
    program = prepare(sys.argv[1], np.load(sys.argv[2]))[0]
    program()
    first, peak = time.perf_counter() - started, peak_megabytes()
    print(first, peak, min(timeit.repeat(program, number=1, repeat=int(sys.argv[3])), default=0))
