"""The options that join processes, and the use of every core."""

import contextlib
import dataclasses
import os

from cyclopts import Parameter

from oapca_jax.errors import InputError


@Parameter(name="*", group="Several hosts")
@dataclasses.dataclass(frozen=True)
class Hosts:
    """How to join other processes.

    Args:
        distributed: Share the sweep among the tasks of a Slurm or Open MPI 4 job, or another job
            that JAX detects.
        coordinator: Share it among processes that you start yourself. Give each the HOST:PORT on
            which process 0 listens.
        processes: With --coordinator, the number of processes.
        process_id: With --coordinator, the number of this process, from 0.
    """

    distributed: bool = False
    coordinator: str | None = None
    processes: int | None = None
    process_id: int | None = None

    def join(self) -> None:
        """Make each core a device, and join the others. This must precede any work of JAX's."""
        import jax

        by_hand = (self.coordinator, self.processes, self.process_id)
        if by_hand.count(None) not in (0, 3):
            raise InputError("--coordinator, --processes and --process-id go together")
        if self.coordinator is not None and not self.coordinator.rpartition(":")[2].isdecimal():
            raise InputError(f'--coordinator must be HOST:PORT, got "{self.coordinator}"')
        _use_all_cores()
        if self.distributed or self.coordinator:
            # Left to itself, JAX would listen on every interface.
            address = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or self.coordinator
            try:
                jax.distributed.initialize(*by_hand, coordinator_bind_address=address)
            except ValueError as error:
                raise InputError(f"the other processes cannot be joined: {error}") from error


def _use_all_cores() -> None:
    import jax

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    is_set = jax.config.values["jax_num_cpu_devices"] > 0
    if not is_set and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        # JAX refuses once it has started, which it has if this is called from a running program.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", cores)
