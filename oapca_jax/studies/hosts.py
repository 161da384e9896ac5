"""The devices of a run, and how the processes that own them share work and results.

Results pass through the key-value store of `jax.distributed`. A collective would be simpler, but
XLA aborts the process if one member is late for it, as it will be after long uneven runs.
"""

import collections
import hashlib
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from oapca_jax.core.workers import cores
from oapca_jax.errors import InputError

Totals = dict[str, np.ndarray]

# A process that dies is noticed by its missing heartbeat, so only a living one is waited for.
WAIT_MILLISECONDS = 20 * 24 * 3600 * 1000

_exchanges: dict[tuple[int, ...], Iterator[int]] = collections.defaultdict(itertools.count)


class Team:
    def __init__(self, devices: Sequence[Any] | None) -> None:
        devices = list(devices or jax.devices())
        if not all(isinstance(device, jax.Device) for device in devices):
            raise InputError(f"devices must be some of jax.devices(), got {devices!r}")
        counts = collections.Counter(device.process_index for device in devices)
        if (me := jax.process_index()) not in counts:
            raise InputError(f"devices has none that belongs to this process, number {me}")
        self._processes = tuple(sorted(counts))
        self._first = sum(count for process, count in counts.items() if process < me)
        self.mesh = Mesh([device for device in devices if device.process_index == me], ("cells",))
        self.size, self.most_on_a_host = len(devices), max(counts.values())
        self.is_cpu, self.leads = devices[0].platform == "cpu", me == self._processes[0]
        self.is_alone = len(counts) == 1
        self.threads = max(cores() // self.size, 1) if self.is_cpu and self.is_alone else 1
        """How many calls keep the cores busy. JAX shows a CPU as one device, unless told."""

    def copied(self, tree: Any) -> Any:
        """On each device of this process."""
        return jax.device_put(tree, NamedSharding(self.mesh, PartitionSpec()))

    def split(self, tree: Any) -> Any:
        """Along the first axis, among the devices of this process."""
        return jax.device_put(tree, NamedSharding(self.mesh, PartitionSpec("cells")))

    def share(self, cells: np.ndarray, work: Callable[[np.ndarray], Totals]) -> Totals:
        """Do this process's part of the cells, and return the totals of all."""
        if self.is_alone:
            return work(cells)
        parts = np.array_split(cells, self.size)[self._first : self._first + self.mesh.size]
        mine, packed = np.concatenate(parts), io.BytesIO()
        try:
            np.savez(packed, allow_pickle=False, **(work(mine) if len(mine) else {}))
        except Exception:
            self._exchange(b"failed")
            raise
        found = []
        for process, message in self._exchange(packed.getvalue()).items():
            if message == b"failed":
                raise InputError(f"process {process} stopped with an error: see its output")
            with np.load(io.BytesIO(message), allow_pickle=False) as totals:
                found.append(dict(totals))
        return {key: np.concatenate([part[key] for part in found if part]) for key in found[0]}

    def require_agreement(self, work: Any) -> None:
        """Processes that disagree on the work would mix results, or wait for ever."""
        if len({*self._exchange(hashlib.sha256(repr(work).encode()).digest()).values()}) > 1:
            raise InputError("the processes differ in their settings, data or checkpoint folder")

    def greatest(self, levels: np.ndarray) -> np.ndarray:
        """For each of some bytes, the greatest that any process has."""
        messages = (
            [levels.tobytes()] if self.is_alone else self._exchange(levels.tobytes()).values()
        )
        return np.max([np.frombuffer(message, np.uint8) for message in messages], axis=0)

    def _exchange(self, message: bytes) -> dict[int, bytes]:
        from jax._src.distributed import global_state  # JAX has no public name for its store.

        store: Any = global_state.client
        turn, me = next(_exchanges[self._processes]), jax.process_index()

        def key(turn: int, process: int) -> str:
            return f"oapca_jax/{self._processes}/{turn}/{process}"

        store.key_value_set_bytes(key(turn, me), message)
        messages = {
            process: store.blocking_key_value_get_bytes(key(turn, process), WAIT_MILLISECONDS)
            for process in self._processes
        }
        if turn:
            # All have written this turn's message, so all have read the last one's.
            store.key_value_delete(key(turn - 1, me))
        return messages
