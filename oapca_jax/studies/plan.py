"""The runs of one learner, checked before any of them starts."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner, dimension_of, problem_of, require_learner
from oapca_jax.core.programs import Listing, shapes_of
from oapca_jax.core.snapshot import Snapshot, array_digest
from oapca_jax.io.description import CODE, describe, is_own
from oapca_jax.io.fingerprint import learner_listing
from oapca_jax.regret.dynamic import dynamic_regret
from oapca_jax.studies import axes
from oapca_jax.studies.metrics.measures import Measures, measures_of
from oapca_jax.studies.metrics.names import TOTALS, Metric, curve_key, key_of
from oapca_jax.studies.metrics.rounds import DYNAMIC
from oapca_jax.studies.source import Family, Source, slices


@dataclasses.dataclass(frozen=True)
class Group:
    """The cells that share their static settings and their kind of stream, and so one program."""

    learner: Learner[Any]
    family: Family
    cells: np.ndarray
    measures: Measures
    state_size: int
    curve_rounds: tuple[int, ...]

    @property
    def rounds(self) -> int:
        return int(self.family.shapes.xs.shape[0])

    @property
    def dtype(self) -> np.dtype:
        return checks.working_dtype(self.family.shapes.xs.dtype)

    @property
    def holds_code(self) -> bool:
        """Whether a field holds a schedule, an optimiser or the like."""
        return CODE in str(describe(self.learner))

    @functools.cached_property
    def has_own_methods(self) -> bool:
        """Whether its class is a user's, or a built-in one that has been patched."""
        if self.holds_code:
            return is_own(self.learner)
        return is_own(self.learner) or Snapshot(jax.tree.structure(self.learner)).is_own

    @functools.cached_property
    def listing(self) -> Listing:
        return learner_listing(self.learner, self.family.shapes.xs.shape[-1], self.dtype)


class RunPlan:
    """Cells are numbered in row-major order over the grid's axes, then the source's streams."""

    def __init__(
        self,
        learner: Learner[Any],
        source: Source,
        grid: Any,
        metrics: Mapping[str, Metric],
        draws: np.ndarray | None = None,
        curve_points: int = 0,
    ) -> None:
        self.learner, self.source = require_learner(learner), source
        self.metrics, self.draws = metrics, draws
        longest = max(family.shapes.xs.shape[0] for family in source.families)
        self.curve_points = min(checks.whole_number("curve_points", curve_points, 0), longest)
        self.grid = axes.checked_grid(learner, grid)
        self._grid_shape = tuple(map(len, self.grid.values()))
        self.shape = self._grid_shape + source.shape
        self.size = math.prod(self.shape)
        self._mapped = {name: np.array(v) for name, v in self.grid.items() if self._is_number(name)}
        self.groups = [
            self._group(settings, family)
            for settings in slices(self._grid_shape, [n not in self._mapped for n in self.grid])
            for family in source.families
        ]
        if DYNAMIC in metrics.values():
            # The compiled program cannot refuse bases that are no actions.
            xs, bases, _ = source.sample(0)
            dynamic_regret(problem_of(self.groups[0].learner), xs, np.zeros(len(xs)), bases)

    def learner_at(self, cell: int) -> Learner[Any]:
        at = self._places(cell)
        return axes.with_settings(self.learner, {n: v[at[n]] for n, v in self.grid.items()})

    def curve_rounds(self, rounds: int) -> tuple[int, ...]:
        """Evenly spaced. All streams have as many, so a short one repeats some."""
        points = self.curve_points
        return tuple(max(i * rounds // points, 1) for i in range(1, points + 1))

    @property
    def curve_keys(self) -> set[str]:
        names = self.groups[0].measures.by_round
        return {curve_key(name) for name in names} if self.curve_points else set()

    def lanes(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """The settings of each cell that are numbers in the compiled program."""
        at = self._places(cells)
        return {name: values[at[name]] for name, values in self._mapped.items()}

    @property
    def settings(self) -> dict[str, Any]:
        """What a result records of its origin."""
        dtype = ", ".join(sorted({str(group.dtype) for group in self.groups}))
        return {"learner": describe(self.learner), "data": self.source.digest, "dtype": dtype}

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        """All that decides the results, as JSON. Data and code appear as digests."""
        with_code = [group for group in self.groups if group.holds_code]
        metrics = {key_of(*pair) for pair in self.metrics.items()} - set(TOTALS)
        return {
            "grid": _as_json(self.grid),
            "conditions": _as_json(self.source.conditions),
            "seeds": None if self.source.fixed else describe(self.source.seeds),
            "draws": describe(self.draws),
            "curve": list(self.groups[0].curve_rounds),
            **self.settings,
            "stream function": None if self.source.fixed else self.source.whole_digest,
            # A description leaves out the numbers in a field such as a dict, and so does a trace.
            "learner's numbers": array_digest([g.learner for g in with_code if is_own(g.learner)]),
            "schedule or optimizer": [g.listing.digest for g in with_code if not is_own(g.learner)],
            "code": [group.listing.digest for group in self.groups if group.has_own_methods],
            "metrics": sorted(metrics),
            "metric functions": [pair for g in self.groups for pair in g.measures.digests()],
        }

    @functools.cached_property
    def calls_host(self) -> bool:
        """Whether some of the user's code runs outside the programs that `identity` describes."""
        return any(
            group.measures.on_host
            or any(metric.calls_host for _, metric in group.measures.compiled)
            or ((group.holds_code or group.has_own_methods) and group.listing.callbacks)
            for group in self.groups
        )

    def snapshot(self) -> Snapshot:
        """Of the learners' code and the metrics. Streams are known by their values."""
        learners = (jax.tree.structure(group.learner) for group in self.groups)
        return Snapshot((*learners, *(self.metrics[name] for name in sorted(self.metrics))))

    def _places(self, cells: Any) -> dict[str, Any]:
        return dict(zip(self.grid, np.unravel_index(cells, self.shape or (1,)), strict=False))

    def _is_number(self, name: str) -> bool:
        field = axes.settings_of(self.learner)[name][0]
        if not (field.is_number and all(isinstance(value, float) for value in self.grid[name])):
            return False
        try:
            shapes_of(axes.with_settings, self.learner, {name: 1.0})
        except TypeError:  # The learner's own `__post_init__` needs the value.
            return False
        return True

    def _group(self, settings: np.ndarray, family: Family) -> Group:
        cells = settings[:, None] * self.source.size + family.streams[None, :]
        learner, (rounds, *observation) = self.learner_at(cells[0, 0]), family.shapes.xs.shape
        example = jax.ShapeDtypeStruct(observation, family.shapes.xs.dtype)
        dimension_of(learner, example.shape)  # Out here its numbers are not yet traced.
        state = shapes_of(_first_state, learner, example)
        measures = measures_of(self.metrics, learner, family.shapes)
        # The host works on a stream once for all the runs in a batch that share it.
        is_by_stream = family.maker is None or measures.needs_host
        return Group(
            learner,
            family,
            cells.ravel("F" if is_by_stream else "C"),
            measures,
            sum(leaf.size for leaf in jax.tree.leaves(state)),
            self.curve_rounds(rounds),
        )


def _as_json(grid: Mapping[str, list[Any]]) -> list[Any]:
    return [[name, [describe(value) for value in axis]] for name, axis in grid.items()]


def _first_state(learner: Learner[Any], x: Any) -> Any:
    return learner.init(x)
