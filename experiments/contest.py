"""The paper's algorithm against its rivals, over noise, dimension and the rate of change."""

import argparse
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array

import oapca_jax as oa
from experiments.common import EDGE, markdown, publish, save
from oapca_jax.plots import style

K, ROUNDS, SEEDS, TUNING_SEEDS = 2, 600, 12, 4
PAPER, CUBIC, WIDEST_FOR_CUBIC = "AdaptivePCA", "PerturbedLeader", 100
STEPS = [0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 5, 20, 100]
CONTESTANTS: dict[str, tuple[oa.Learner, dict[str, Any]]] = {
    PAPER: (
        oa.AdaptivePCA(K, 1.0, 0.01),
        {"eta": [0.2, 0.5, 1, 2, 5, 20, 100], "alpha": [1e-10, 1e-6, 1e-4, 3e-3, 0.05]},
    ),
    "ProjectedGradient": (oa.ProjectedGradient(K, 1.0), {"eta": STEPS}),
    "forgetting": (
        oa.FollowTheLeader(K),
        {"forgetting": [0.01, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 1]},
    ),
    "Grouse": (oa.Grouse(K), {"step": [0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, None]}),
    "CCIPCA": (oa.CCIPCA(K), {"amnesia": [0, 1, 2, 4, 8, 16, 32, 64, 128, 256]}),
    "FrequentDirections": (oa.FrequentDirections(K), {"size": [3, 12]}),
    CUBIC: (oa.PerturbedLeader(K, 1.0), {"sigma": [0.001, 0.1]}),
}


class Case(NamedTuple):
    """`noise` is the noise's root mean square length, so it means the same in any dimension."""

    noise: float = 0.3
    n: int = 20
    segments: int = 3


PANELS: dict[str, tuple[str, list[Any]]] = {
    "noise": ("length of the noise", [0.0, 0.1, 0.3, 0.6, 1.0]),
    "n": ("dimension n", [5, 20, 80, 320]),
    "segments": (f"segments in {ROUNDS} rounds", [1, 3, 10, 30, 100]),
}
CASES = [*dict.fromkeys(Case(**{name: v}) for name, (_, axis) in PANELS.items() for v in axis)]
SCORES = {"total_loss": "its own action", "on_components": "its top k directions"}


def stream(key: Array, case: int) -> np.ndarray:
    """On the host, so that the cases of one dimension share a compiled program."""
    noise, n, segments = CASES[case]
    return np.asarray(oa.data.toy(key, n, K, segments, ROUNDS // segments, noise / math.sqrt(n)))


def on_components(learner: oa.Learner, xs: Array, trace: Any) -> Array:
    return trace.components_loss.sum()


def summaries(cache: Path | None) -> pd.DataFrame:
    tables = []
    for is_wide in (False, True):
        entered = {name: one for name, one in CONTESTANTS.items() if name != CUBIC or not is_wide}
        cases = [i for i, case in enumerate(CASES) if (case.n > WIDEST_FOR_CUBIC) == is_wide]
        result = oa.study(
            {name: learner for name, (learner, _) in entered.items()},
            stream,
            {name: grid for name, (_, grid) in entered.items()},
            {"case": cases},
            SEEDS,
            ["total_loss", on_components],
            checkpoint=cache and cache / ("wide" if is_wide else "narrow"),
        )
        tables += [result.summary(s, tuning_seeds=TUNING_SEEDS).assign(score=s) for s in SCORES]
    return pd.concat(tables).set_index(["score", "learner", "case"]).sort_index()


def is_at_an_end(own: pd.DataFrame, name: str) -> np.ndarray:
    """For each of a learner's rows, whether a best setting is at an end of its grid."""
    grid = CONTESTANTS[name][1]
    return np.any([own[field].isin([tried[0], tried[-1]]) for field, tried in grid.items()], axis=0)


def draw(axes: Any, table: pd.DataFrame, varied: str) -> None:
    label, values = PANELS[varied]
    cases = [CASES.index(Case()._replace(**{varied: value})) for value in values]
    paper = table.loc[PAPER].reindex(cases)["mean"].to_numpy()
    colours = style.colours([type(learner).__name__ for learner, _ in CONTESTANTS.values()])
    for index, name in enumerate(CONTESTANTS):
        own = table.loc[name].reindex(cases)
        ratio, low, high = (
            1 + own[f"difference{end}"].to_numpy() / paper for end in ("", "_low", "_high")
        )
        style.line(axes, index, values, ratio, name, marker=".", color=colours[index])
        style.band(axes, values, low, high, colours[index])
        at_an_end = np.where(is_at_an_end(own, name), ratio, np.nan)
        axes.plot(values, at_an_end, "o", color=colours[index], markerfacecolor="none")
    axes.set(xlabel=label, xscale="linear" if varied == "noise" else "log", yscale="log")
    axes.set_xticks(values, [f"{value:g}" for value in values])
    axes.set_yticks(ticks := [0.8, 1, 1.2, 1.5, 2, 3, 5], [f"{tick:g}" for tick in ticks])
    axes.set_ylim(0.72, 6)
    axes.minorticks_off()


def report(table: pd.DataFrame) -> None:
    figure, panels = style.figure(len(SCORES), len(PANELS), (11, 8), sharey=True)
    for row, (score, paid_for) in zip(panels, SCORES.items(), strict=True):
        for axes, varied in zip(row, PANELS, strict=True):
            draw(axes, table.loc[score], varied)
        row[0].set_ylabel(f"loss over AdaptivePCA's,\neach paying for {paid_for}")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.suptitle(
        "Tuned rivals on the toy: above 1, the paper's algorithm wins\n"
        "A ring marks a best setting at an end of its grid"
    )
    save(figure, "contest.png")
    publish("baselines.md", "contest", loss_table(table))


def loss_table(table: pd.DataFrame) -> str:
    def column(name: str, score: str) -> list[str]:
        own = table.loc[(score, name)].reindex(range(len(CASES)))
        return [
            "–" if math.isnan(mean) else f"{mean:.1f}" + EDGE * bool(is_marked)
            for mean, is_marked in zip(own["mean"], is_at_an_end(own, name), strict=True)
        ]

    def change(case: Case) -> str:
        varied = (f"{f}={v:g}" for f, v in case._asdict().items() if v != getattr(Case(), f))
        return next(varied, "base")

    header, columns = ["Stream"], [[change(case) for case in CASES]]
    for name in CONTESTANTS:
        header.append(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))  # So that it can wrap.
        columns.append(column(name, "total_loss"))
        if name in (PAPER, "ProjectedGradient"):
            header.append("top k")
            columns.append(column(name, "on_components"))
    return markdown(header, zip(*columns, strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder for finished runs, to resume from")
    report(summaries(parser.parse_args().cache))
