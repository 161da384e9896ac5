"""The engine of `sweep` and `study`: every cell of some plans, batch by batch."""

from collections.abc import Sequence
from typing import Any

import jax
import jaxlib
import numpy as np

from oapca_jax import __version__
from oapca_jax.core import checks
from oapca_jax.core.threads import one_blas_thread
from oapca_jax.io.files import PathLike
from oapca_jax.studies.batches import BatchRunner
from oapca_jax.studies.hosts import Team, Totals
from oapca_jax.studies.journal import DATA, Journal, Recheck
from oapca_jax.studies.metrics.host import has_failed
from oapca_jax.studies.plan import RunPlan
from oapca_jax.studies.repeats import differing

DEFAULT_MEMORY = 2**29


def execute(
    plans: Sequence[tuple[RunPlan, PathLike | None]],
    memory: int,
    batch_size: int | None,
    devices: Sequence[Any] | None,
    progress: bool | None,
) -> list[Totals]:
    """Run plans of one source, each with its journal. The arrays have the shapes of the plans."""
    from tqdm.auto import tqdm  # Importing the package should load only JAX.

    memory = checks.whole_number("memory", memory)
    batch_size = None if batch_size is None else checks.whole_number("batch_size", batch_size)
    team = Team(devices)
    fixed = team.copied(plans[0][0].source.fixed)
    ledgers = [
        RunLedger(p, [BatchRunner(p, g, team, fixed, memory, batch_size) for g in p.groups], folder)
        for p, folder in plans
    ]
    if not team.is_alone:
        team.require_agreement([ledger.outline() for ledger in ledgers])

    with one_blas_thread():
        for ledger in ledgers:
            ledger.recheck(team)
        is_quiet = None if progress is None else not progress
        with tqdm(
            total=sum(ledger.is_done.size for ledger in ledgers),
            initial=sum(int(ledger.is_done.sum()) for ledger in ledgers),
            unit="run",
            disable=is_quiet if team.leads else True,
        ) as bar:
            for ledger in ledgers:
                ledger.finish(bar, writes=team.leads)
    return [ledger.arrays() for ledger in ledgers]


def versions() -> dict[str, str]:
    others = {package.__name__: package.__version__ for package in (jax, jaxlib, np)}
    return {"oapca_jax": __version__, **others}


class RunLedger:
    """The results that a plan's runs have so far, from its journal or from this call."""

    def __init__(self, plan: RunPlan, runners: list[BatchRunner], folder: PathLike | None) -> None:
        self._plan, self._runners = plan, runners
        self._results: Totals = {}
        self.is_done, self._rechecks = np.zeros(plan.size, bool), np.zeros(plan.size, np.uint8)
        self._journal = None if folder is None else Journal(folder, plan)
        for cells, totals, recheck in self._journal.finished() if self._journal else ():
            if plan.curve_keys - totals.keys():
                continue  # An earlier release kept only the curve of the loss.
            self._keep(cells, totals)
            self._rechecks[cells] = recheck

    def outline(self) -> Any:
        """What processes must agree on."""
        sizes = [runner.size for runner in self._runners]
        return self._plan.identity, np.packbits(self.is_done).tobytes(), not self._journal, sizes

    def recheck(self, team: Team) -> None:
        """Where no digest can vouch for the code, finished runs must come out the same."""
        if self._journal is None:
            return
        rechecks = team.greatest(self._rechecks)
        for runner in self._runners:
            sample = _sample(runner.group.cells, rechecks[runner.group.cells], runner.size)
            for cells in _batches(sample, runner.size):
                stored = {key: values[cells] for key, values in self._results.items()}
                again = runner(cells)
                if keys := differing(self._plan, runner.group, cells, stored, again):
                    is_metric = all(key.startswith("metric.") for key in keys)
                    cause = self._journal.doubts - {"metric functions"} or {"code"}
                    raise self._journal.refusal({"metric functions"} if is_metric else cause)
                # A change of data too small to be told from rounding must leave no stale number.
                if self._journal.doubts & DATA:
                    self._keep(cells, again)

    def finish(self, bar: Any, writes: bool) -> None:
        for runner in self._runners:
            left = runner.group.cells[~self.is_done[runner.group.cells]]
            for cells in _batches(left, runner.size):
                self._keep(cells, totals := runner(cells))
                if self._journal and writes:
                    self._journal.add(cells, totals)
                bar.update(len(cells))

    def arrays(self) -> Totals:
        """The results, with NaN for the runs that failed."""
        results = self._results
        for group in self._plan.groups:
            totals = {key: results[key][group.cells] for key in ("total_loss", "skipped")}
            for key in results.keys() - {"skipped", "skipped_rows"}:
                results[key][group.cells[has_failed(totals, group.rounds)]] = np.nan
        return {key: v.reshape(self._plan.shape + v.shape[1:]) for key, v in results.items()}

    def _keep(self, cells: np.ndarray, totals: Totals) -> None:
        for key, values in totals.items():
            if key not in self._results:
                self._results[key] = np.zeros((self._plan.size, *values.shape[1:]), values.dtype)
            # A condition may change the dtype.
            wide = np.promote_types(self._results[key].dtype, values.dtype)
            self._results[key] = self._results[key].astype(wide, copy=False)
            self._results[key][cells] = values
        self.is_done[cells] = True


def _sample(cells: np.ndarray, rechecks: np.ndarray, size: int) -> np.ndarray:
    """The cells to play again. Those of each kind of doubt are spread from first to last."""
    chosen = []
    for recheck, most in (Recheck.TWO, 2), (Recheck.BATCH, max(size, 2)), (Recheck.ALL, len(cells)):
        doubted = cells[rechecks == recheck]
        places = np.linspace(0, len(doubted) - 1, min(len(doubted), most))
        chosen.append(doubted[places.round().astype(int)])
    return np.concatenate(chosen)


def _batches(cells: np.ndarray, size: int) -> list[np.ndarray]:
    return [cells[first : first + size] for first in range(0, len(cells), size)]
