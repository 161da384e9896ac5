"""`oapca monitor`: watching a table of any length for faults."""

from oapca_jax.apps.monitor.watching import Alarm, Progress, watch

__all__ = ["Alarm", "Progress", "watch"]
