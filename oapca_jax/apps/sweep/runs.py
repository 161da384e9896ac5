"""A grid on a source, at a working rank that loses nothing."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from oapca_jax.apps.compare import doubling_ranks
from oapca_jax.apps.sweep.grids import Choice
from oapca_jax.core.struct import values_of
from oapca_jax.streams.stream import Stream
from oapca_jax.streams.synthetic import toy
from oapca_jax.studies.axes import with_settings
from oapca_jax.studies.engine import DEFAULT_MEMORY
from oapca_jax.studies.metrics.rounds import NEEDS
from oapca_jax.studies.results import SweepResult
from oapca_jax.studies.results.labels import is_size
from oapca_jax.studies.sweep import sweep

TOY_SEEDS = 8


class Swept(NamedTuple):
    """A sweep, the metric that ranks its settings, and the working rank that doubling reached."""

    result: SweepResult
    metric: str
    rank: int | None

    @property
    def inexact(self) -> int:
        """How many runs discarded some weight."""
        return int((self.result.discarded > 0).sum())

    @property
    def left_out(self) -> int:
        """How many settings skipped rows that others paid for."""
        return int((~self.result.comparable(self.metric)).sum())

    @property
    def means(self) -> np.ndarray:
        """The metric at each setting, or NaN at one that is left out."""
        return np.where(self.result.comparable(self.metric), self.result.mean(self.metric), np.nan)

    @property
    def axes(self) -> dict[str, list[Any]]:
        return {name: axis for name, axis in self.result.coords.items() if name != "seed"}

    @property
    def best(self) -> dict[str, Any]:
        overall = self.result.best  # It refuses a sweep in which every cell failed.
        return (
            overall if self.metric == "total_loss" else self.result.best_for_each(of=self.metric)[0]
        )

    @property
    def best_for_each_k(self) -> list[dict[str, Any]]:
        """The best settings at each number of components, or over all if that is not an axis."""
        return self.result.best_for_each(*filter(is_size, self.axes), of=self.metric)


def sweep_source(
    choice: Choice,
    rows: np.ndarray,
    *,
    is_toy: bool = False,
    seeds: int | None = None,
    metrics: Sequence[str] = (),
    max_rank: int = 48,
    checkpoint: Path | None = None,
    memory: int = DEFAULT_MEMORY,
) -> Swept:
    """Sweep on `rows`, or on toy streams, doubling the rank until nothing is discarded."""
    parts = frozenset(NEEDS[metric][0] for metric in metrics if metric in NEEDS)
    stream: Any = _with_parts(parts, rows)
    if is_toy:
        stream = functools.partial(_toy, parts)
        seeds = TOY_SEEDS if seeds is None else seeds
    for rank in _ranks(choice, rows.shape[1], max_rank):
        learner = with_settings(choice.learner, {"rank": rank} if rank else {})
        folder = checkpoint / f"rank-{rank}" if checkpoint and rank else checkpoint
        result = sweep(
            learner, stream, choice.grid, seeds, metrics=metrics, checkpoint=folder, memory=memory
        )
        swept = Swept(_in_words(result, choice), metrics[0] if metrics else "total_loss", rank)
        if not swept.inexact:
            break
    return swept


def _with_parts(parts: frozenset[str], xs: Any, bases: Any = None) -> Stream:
    """A source is undamaged, so it is its own clean rows. A journal knows a stream by its parts."""
    return Stream(xs, bases if "bases" in parts else None, xs if "clean" in parts else None)


def _toy(parts: frozenset[str], key: Array) -> Stream:
    return _with_parts(parts, *toy(key, truth=True)) if parts else Stream(toy(key))


def _ranks(choice: Choice, n: int, limit: int) -> Iterator[int | None]:
    learner: Any = choice.learner
    has_rank = "rank" in values_of(learner) and hasattr(learner, "working_rank")
    if not has_rank or "rank" in choice.grid:
        return iter([None])
    widest: Any = with_settings(learner, {"k": max(choice.grid.get("k", [learner.k]))})
    return (wider.rank for wider in doubling_ranks(widest, n, limit))


def _in_words(result: SweepResult, choice: Choice) -> SweepResult:
    """The result with optimisers by name, and with settings that list the values which ran."""
    settings = copy.deepcopy(result.settings)
    for path, values in choice.shown.items():
        *outer, field = path.split(".")
        holder = functools.reduce(dict.__getitem__, outer, settings["learner"])
        holder[field] = values if len(values) > 1 else values[0]
    coords = result.coords | dict(zip(result.coords, choice.shown.values(), strict=False))
    return dataclasses.replace(result, coords=coords, settings=settings)
