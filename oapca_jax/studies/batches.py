"""Batches of cells that fit the memory, over the devices of all hosts."""

import collections
import functools
import math
import operator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from oapca_jax.core.compiling import Executable, compiled_ahead
from oapca_jax.core.programs import calling_eagerly
from oapca_jax.core.snapshot import Snapshot
from oapca_jax.errors import InputError
from oapca_jax.studies.hosts import Team, Totals
from oapca_jax.studies.metrics.host import Judge, has_failed, judged
from oapca_jax.studies.metrics.measures import bytes_of
from oapca_jax.studies.metrics.names import REGRETS
from oapca_jax.studies.metrics.rounds import DYNAMIC
from oapca_jax.studies.plan import Group, RunPlan
from oapca_jax.studies.program import Lane, Outcome, Program, Shared, run_lanes

# On a CPU, more lanes than this leave the cache and each of them runs slower.
CPU_LANES = 16
# A batch takes up to this many turns of its lanes, fewer on long streams, to keep it brief.
MOST_TURNS, ROUNDS_A_BATCH = 8, 5000
# A generous allowance for the copies of a state or a stream, and the values of a trace.
COPIES = 8

_compile = compiled_ahead(run_lanes)


class BatchRunner:
    """Runs up to `size` cells of a group at a call, and returns their totals on every host."""

    def __init__(
        self, plan: RunPlan, group: Group, team: Team, fixed: Any, memory: int, size: int | None
    ) -> None:
        self.group, self._plan, self._team, self._fixed = group, plan, team, fixed
        self._executable: Executable | None = None
        running, held = _bytes_of_a_run(plan, group)
        each = memory // team.most_on_a_host
        if running + held > each:
            raise InputError(
                f"one run on each of {team.most_on_a_host} devices needs about "
                f"{(running + held) * team.most_on_a_host:,} bytes, above memory = {memory:,}: "
                "raise memory"
            )
        if group.family.maker:
            # What a stream function needs on the way is a guess, so it only narrows the batch.
            xs, bases, _ = map(bytes_of, group.family.shapes)
            running = min(running + COPIES * xs + 2 * bases, each - held)
        threads = min(team.threads, each // (running + held))
        each, workers = each // threads, team.size * threads
        lanes = each // (running + held)
        lanes = min(lanes, CPU_LANES) if team.is_cpu else lanes
        turns = min(max(ROUNDS_A_BATCH // group.rounds, 1), MOST_TURNS)
        self.size = min(size or turns * lanes * workers, len(group.cells))
        if held:
            most_turns = (each - lanes * running) // (lanes * held)
            self.size = min(self.size, most_turns * lanes * workers)

        share = math.ceil(self.size / workers)
        turns = math.ceil(share / lanes)
        width = math.ceil(share / turns)
        self._part = turns * width * team.mesh.size
        self._program = Program(
            group.family.maker, group.measures, group.curve_rounds, width, team.mesh
        )

    def __call__(self, cells: np.ndarray) -> Totals:
        return self._team.share(cells, self._run_here)

    def _run_here(self, cells: np.ndarray) -> Totals:
        # Every call has one shape: spare lanes repeat cells, and their results are dropped.
        parts = math.ceil(len(cells) / self._part)
        lanes = self._lanes(np.resize(cells, parts * self._part))
        outcomes = self._side_by_side(
            [
                self._team.split(jax.tree.map(operator.itemgetter(slice(i, i + self._part)), lanes))
                for i in range(0, len(cells), self._part)
            ]
        )
        outcome = jax.tree.map(lambda *parts: _joined(parts)[: len(cells)], *outcomes)
        if not self.group.measures.needs_host:
            return dict(outcome.totals)
        with calling_eagerly(self._code_on_host):
            return outcome.totals | self._judged(cells, lanes, outcome)

    def _side_by_side(self, parts: list[Lane]) -> list[Outcome]:
        """A device runs one thread's calls in turn, and those of several threads at once."""
        shared = self._shared
        self._executable = self._executable or _compile(self._program, parts[0], shared)
        call, may_overlap = self._executable
        has_x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def outcome_of(lanes: Lane) -> Outcome:
            with jax.enable_x64(has_x64):
                return jax.tree.map(np.asarray, call(*jax.tree.leaves((lanes, shared))))

        if len(parts) == 1 or not may_overlap:
            return [*map(outcome_of, parts)]
        with ThreadPoolExecutor(len(parts)) as pool:
            return [*pool.map(outcome_of, parts)]

    @functools.cached_property
    def _shared(self) -> Shared:
        learner, draws = self._team.copied((self.group.learner, self._plan.draws))
        return Shared(learner, self._fixed, draws)

    @functools.cached_property
    def _code_on_host(self) -> Snapshot:
        return Snapshot(self.group.measures.on_host)

    def _lanes(self, cells: np.ndarray) -> Lane:
        source, streams = self._plan.source, cells % self._plan.source.size
        stream: Any = None
        if self.group.family.maker:
            stream = source.lanes(streams)
        elif not source.fixed:
            needed = self.group.measures.needed
            made = {number: needed(source.sample(number)) for number in np.unique(streams)}
            stream = jax.tree.map(lambda *parts: np.stack(parts), *map(made.get, streams))
        return Lane(np.zeros(len(cells), bool), self._plan.lanes(cells), stream)

    def _judged(self, cells: np.ndarray, lanes: Lane, outcome: Outcome) -> Totals:
        source, measures = self._plan.source, self.group.measures
        found = {key: np.full(len(cells), np.nan) for key in measures.host_keys}
        by_stream = collections.defaultdict(list)
        for i in np.flatnonzero(~has_failed(outcome.totals, self.group.rounds)):
            by_stream[cells[i] % source.size].append(i)
        played = {}
        for runs in by_stream.values():
            if source.fixed:
                judge = self._judge_of_fixed
            else:
                streams = outcome.stream if self.group.family.maker else lanes.stream
                judge = Judge(measures, jax.tree.map(operator.itemgetter(runs[0]), streams))
            for i in runs:
                trace = jax.tree.map(operator.itemgetter(i), outcome.trace)
                played[i] = judge, self._plan.learner_at(cells[i]), trace
        for i, metrics in zip(played, judged(measures, list(played.values())), strict=True):
            for key, value in metrics.items():
                found[key][i] = (
                    np.nan if key in REGRETS and outcome.has_chosen_to_skip[i] else value
                )
        return found

    @functools.cached_property
    def _judge_of_fixed(self) -> Judge:
        return Judge(self.group.measures, self._plan.source.sample(0))


def _joined(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.concatenate(parts) if parts[1:] else parts[0]


def _bytes_of_a_run(plan: RunPlan, group: Group) -> tuple[int, int]:
    """What a run needs while it is in a lane, and what it holds until its batch ends."""
    shapes, measures = group.family.shapes, group.measures
    draws = 0 if plan.draws is None else len(plan.draws)
    by_round = COPIES * len(measures.by_round) * group.rounds
    running = 8 * ((COPIES + draws) * (group.state_size + group.rounds) + by_round)
    running += 3 * measures.component_bytes + 2 * bytes_of(shapes.xs) * (
        DYNAMIC in measures.by_round
    )
    held = 2 * measures.trace_bytes * measures.needs_host
    if plan.source.fixed:
        return running, held
    stream = bytes_of(measures.needed(shapes))
    if group.family.maker:
        held += 2 * bytes_of(measures.needed_on_host(shapes)) * measures.needs_host
        return running + 2 * stream, held
    # The host's streams exist singly, stacked and on the devices.
    return running + 2 * stream, held + 3 * stream
