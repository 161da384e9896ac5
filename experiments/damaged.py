"""`Tracker` with one setting on damaged streams, against rivals at their best in hindsight."""

import argparse
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.stats import gmean

import oapca_jax as oa
from experiments.common import best_in_bold, edge, markdown, publish, shown
from experiments.rivals import less_running_mean
from experiments.tuning import Scores
from oapca_jax.io.named import STOCKS, to_unit_length
from oapca_jax.streams.damaged import damage

K, PAGE = 5, "damaged.md"
CHOSEN_ON, HELD_OUT = ("yale-b", "motes-light", "escalator", "switching"), ("msci", "djia")
DAMAGE: dict[str, dict[str, Any]] = {
    "Clean": {},
    "50% missing": {"missing": 0.5},
    "80% missing": {"missing": 0.8},
    "Bursts": {"missing": 0.3, "burst": 30},
    "Bad rows": {"bad_rows": 0.05},
    "Bad entries": {"bad_entries": 0.05},
}
MEMORIES = (2, 4, 8, 16, 32, 64, 128, 512)
MEANS = (1, 2, 3, 4, 8, 16, 32, 64, 128, 500, np.inf)
PLAIN, ROBUST = (oa.Tracker(oa.AutoPCA(K), center=False, robust=on) for on in (False, True))


def last_values(xs: np.ndarray) -> np.ndarray:
    return pd.DataFrame(xs).ffill().fillna(0).to_numpy()


def running_means(xs: np.ndarray) -> np.ndarray:
    return pd.DataFrame(xs).expanding().mean().fillna(0).to_numpy()


class Rival(NamedTuple):
    """`make(K, setting)` for each of `grid` and `others`, on rows whose gaps `fill` has treated."""

    make: Callable[..., oa.Learner]
    grid: Sequence[float | None]
    fill: Callable[[np.ndarray], np.ndarray] = np.asarray
    others: Sequence[None] = ()


DECAYS = [1 - 1 / memory for memory in MEMORIES]
RIVALS = {
    # Grouse's None is its greedy step, which ends the grid. Grasta's is its adaptive one.
    "Grouse": Rival(oa.Grouse, (0.01, 0.03, 0.1, 0.3, 1, 2, 5, None)),
    "Petrels": Rival(oa.Petrels, DECAYS),
    "Grasta": Rival(oa.Grasta, (0.01, 0.03, 0.1, 0.2, 0.4), others=[None]),
    "zeros": Rival(oa.FollowTheLeader, DECAYS, np.nan_to_num),
    "last": Rival(oa.FollowTheLeader, DECAYS, last_values),
}
# The plain tracker's loss, the robust one's, the best rival's, and that rival's name.
Outcome = tuple[float, float, float, str]


@functools.cache
def clean(name: str) -> np.ndarray:
    if name == "switching":
        random = np.random.default_rng(0)
        bases = np.linalg.qr(random.normal(size=(4, 100, K)))[0]
        rows = (random.normal(size=(4, 400, K)) @ bases.mT / K**0.5).reshape(-1, 100)
        return to_unit_length(rows + 0.02 * random.normal(size=rows.shape))
    rows = oa.data.load_named(name, unit_rows=False)
    if name == "yale-b":
        rows = rows.reshape(-1, 32, 32)[:, ::2, ::2].reshape(len(rows), -1)
    return to_unit_length(rows[:3000, :: 71 if name == "escalator" else 1])


def damaged(name: str, case: str, seed: int) -> np.ndarray:
    return np.asarray(damage(jax.random.key(seed), clean(name), **DAMAGE[case]))


@jax.jit
def missed(learner: Any, xs: Any, truth: Any) -> Any:
    """The percentage of the clean rows' energy outside the components held before each."""
    held = oa.run(learner, xs, record=type(learner).components)[1].record
    return 100 * (1 - jnp.sum(jnp.einsum("tkn,tn->tk", held, truth) ** 2) / jnp.sum(truth**2))


@jax.jit
def imputed(tracker: oa.Tracker, xs: Any) -> Any:
    def play(state: Any, x: Any) -> tuple[Any, Any]:
        return tracker.play(state, x)[0], tracker.impute(state, x)

    return jax.lax.scan(play, tracker.init(xs[0]), xs)[1]


def best_rival(scores: Scores, name: str, case: str, seed: int) -> tuple[float, str]:
    def loss(learner: oa.Learner, fill: Callable[..., Any]) -> Any:
        return jnp.nan_to_num(missed(learner, fill(xs), clean(name)), nan=100)

    xs = damaged(name, case, seed)
    found = []
    for label, (make, grid, fill, others) in RIVALS.items():
        for setting in (*grid, *others) if label != "last" or np.isnan(xs).any() else ():
            learner = make(K, setting)
            key = name, case, seed, label, repr(learner)
            score = scores.once(key, functools.partial(loss, learner, fill))
            found.append((score, label + edge(setting, grid)))
    return min(found)


def contest(scores: Scores, names: Sequence[str], seed: int) -> str:
    def outcome(name: str, case: str) -> Outcome:
        xs = damaged(name, case, seed)
        plain, robust = (float(missed(one, xs, clean(name))) for one in (PLAIN, ROBUST))
        return plain, robust, *best_rival(scores, name, case, seed)

    return contest_table({name: [outcome(name, case) for case in DAMAGE] for name in names})


def contest_table(outcomes: dict[str, list[Outcome]]) -> str:
    lines, ratios = [], []
    for name, cases in outcomes.items():
        plain, robust, rival = zip(*(best_in_bold(one[:3], "#.3g") for one in cases), strict=True)
        named = (f"{loss} {one[3]}" for loss, one in zip(rival, cases, strict=True))
        lines += [[f"{name}: plain", *plain], ["robust", *robust], ["rival", *named]]
        ratios += [one[1] / one[2] for one in cases[1:]]
    return (
        f"{markdown(['', *DAMAGE], lines)}\n\nOver these {len(ratios)} damaged cases, the "
        f"geometric mean of robust over rival is {gmean(ratios):.2f}, and the largest is "
        f"{max(ratios):.2f}."
    )


def imputation(seed: int) -> str:
    trackers = [oa.Tracker(oa.AutoPCA(K), robust=robust) for robust in (False, True)]

    def errors(name: str, case: str) -> list[float]:
        xs = damaged(name, case, seed)
        fills = running_means(xs), last_values(xs), *(imputed(one, xs) for one in trackers)
        mean, *others = (np.linalg.norm(np.asarray(f - clean(name))[np.isnan(xs)]) for f in fills)
        return [float(error / mean) for error in others]

    names, cases = (*CHOSEN_ON, "msci"), ("50% missing", "80% missing")
    return imputation_table({name: [errors(name, case) for case in cases] for name in names})


def imputation_table(errors: dict[str, list[list[float]]]) -> str:
    header = [f"{way}, {share}" for share in ("50%", "80%") for way in ("Last", "Plain", "Robust")]
    lines = (
        [name, *best_in_bold(half, ".2f"), *best_in_bold(most, ".2f")]
        for name, (half, most) in errors.items()
    )
    return markdown(["", *header], lines)


def means(scores: Scores) -> str:
    def behind(xs: np.ndarray, memory: float) -> Any:
        return oa.run(oa.AutoPCA(2), less_running_mean(xs, memory))[1].loss.sum()

    lines = []
    for name in ("yale-b", "escalator", "motes-light", *STOCKS):
        xs = oa.data.load_named(name)
        fixed = {m: scores.once((name, m), functools.partial(behind, xs, m)) for m in MEANS}
        best = min(fixed, key=fixed.__getitem__)
        auto = oa.run(oa.Tracker(oa.AutoPCA(2), auto_mean=True), xs)[1].loss.sum()
        excess = (f"{loss / fixed[best] - 1:+.1%}" for loss in (fixed[500], auto))
        lines.append([name, shown(best, MEANS), f"{fixed[best]:.1f}", *excess])
    return markdown(["", "Best memory", "Its loss", "Memory 500", "`auto_mean`"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="chosen, held-out, imputation, means; or all")
    parser.add_argument("--scores", type=Path, help="keep the rivals' finished runs in this file")
    parser.add_argument("--seed", type=int, default=0, help="of the damage")
    arguments = parser.parse_args()
    scores, seed = Scores(arguments.scores), arguments.seed
    tables: dict[str, Callable[[], str]] = {
        "chosen": lambda: contest(scores, CHOSEN_ON, seed),
        "held-out": lambda: contest(scores, HELD_OUT, seed),
        "imputation": lambda: imputation(seed),
        "means": lambda: means(scores),
    }
    for name in arguments.tables or tables:
        publish(PAGE, name, tables[name]())


if __name__ == "__main__":
    main()
