"""A monitor's state, and one row's round."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.sparse.linalg import cg
from jaxtyping import Float

from oapca_jax.core.tracing import rarely
from oapca_jax.learners.monitoring import sensors
from oapca_jax.learners.monitoring.found import Found
from oapca_jax.learners.monitoring.normal import SMOOTHING, Normal

# The moving mean is held to this many limits, so an alarm ends soon after a fault of any size.
WIND_UP = 64
# After `accept`, the level is the mean of this many rows, whatever they score.
SETTLING = 64
# In deviations. The square of a pull on such a row is still finite in float32.
FARTHEST = 1e9
FILLING_STEPS = 100
# Rounding matters once its step is this many of the deviations that the other columns leave.
COARSE_STEP = 0.7
# A sensor that sticks this many deviations from its level is a fault as well, and is still scored.
STUCK_DEVIATIONS = 4
# An outage scores at least this many limits.
OUTAGE_LIMITS = 2


class MonitorState(NamedTuple):
    normal: Normal
    drift: Float[Array, " n"]
    """How far the normal level has moved, in deviations."""
    recent: Float[Array, " n"]
    """The moving mean of the rows less that level."""
    settled: Float[Array, " n"]
    """Each column's values since `accept`, up to `SETTLING`."""
    calm: Float[Array, ""]
    """The rows since an alarm, up to `SMOOTHING` + 1."""
    habits: sensors.Habits = None  # type: ignore[assignment]
    lately: sensors.Lately = None  # type: ignore[assignment]
    standing: Float[Array, ""] = None  # type: ignore[assignment]
    """The rows since the present episode of alarm began."""

    def with_new_fields(self) -> "MonitorState":
        if self.standing is not None:
            return self
        (*lanes, n), dtype = self.drift.shape, self.drift.dtype

        def spread(leaf: Any) -> np.ndarray:
            leaf = np.asarray(leaf, bool if np.asarray(leaf).dtype == bool else dtype)
            return np.broadcast_to(leaf, (*lanes, *leaf.shape))

        new = sensors.no_habits(n), sensors.nothing_lately(n), 0.0
        return MonitorState(*self[:-3], *jax.tree.map(spread, new))


def judge(monitor: Any, state: MonitorState, x: Array) -> tuple[MonitorState, Found]:
    """Score a row on the state before it, and then learn from it."""
    normal, drift, recent, settled, calm, habits, lately, standing = state
    x = x.astype(drift.dtype)
    lately, reading = sensors.read(habits, lately, x, normal.mean + drift * normal.scale)
    value = reading.value if monitor.robust else x
    standard = jnp.clip((value - normal.mean) / normal.scale, -FARTHEST, FARTHEST)
    slack = reading.step / normal.scale
    is_coarse = slack**2 * normal.sudden.diagonal > COARSE_STEP**2
    lately = lately._replace(rounded_rows=lately.rounded_rows + is_coarse)
    is_gap = jnp.isnan(standard)
    if monitor.robust:
        is_gap |= reading.is_dead & (jnp.abs(standard - drift) < STUCK_DEVIATIONS)
    slack = jnp.where(is_gap, jnp.inf, jnp.where(is_coarse & monitor.robust, slack, 0))

    is_settling = (settled < SETTLING) & ~is_gap & (jnp.abs(standard) < FARTHEST)
    drift = jnp.where(is_settling & (settled == 0), standard, drift)
    recent = jnp.where(settled == 0, 0, recent)

    jump = jnp.where(is_gap, 0, standard - drift - recent)
    jump = rarely(slack.any(), lambda *row: _least_surprising(normal, *row), jump, recent, slack)
    recent = recent + jump / SMOOTHING

    sudden = normal.sudden.split(jump, normal.is_principal)
    lasting = normal.lasting.split(recent, normal.is_principal)
    t2, spe = sudden[0] + lasting[0], sudden[1] + lasting[1]
    blame = normal.sudden.blame(jump) + normal.lasting.blame(recent)
    is_outage = reading.is_outage & monitor.robust
    spe = jnp.where(is_outage, jnp.maximum(spe, OUTAGE_LIMITS * normal.limit), spe)
    blame = jnp.where(is_outage, reading.is_dead, blame)
    score, shares = t2 + spe, blame / jnp.maximum(blame.sum(), jnp.finfo(blame.dtype).tiny)
    alarm = score > normal.limit

    recent *= jnp.sqrt(jnp.minimum(WIND_UP * normal.limit / (lasting[0] + lasting[1]), 1))
    calm = jnp.where(alarm, 0, jnp.minimum(calm + 1, SMOOTHING + 1))
    # Near an alarm nothing is learned, except along directions that have no level to return to.
    followed = jnp.where(calm > SMOOTHING, recent, (normal.walks @ recent) @ normal.walks)
    step = 0 if monitor.frozen else followed / jnp.asarray(monitor.memory, drift.dtype)
    settled = settled + is_settling
    drift += jnp.where(is_settling, (standard - drift) / jnp.maximum(settled, 1), step)

    # An outage has no level to accept.
    standing = jnp.where((calm > SMOOTHING) | is_outage, 0, standing + 1)
    accepted = alarm & (standing >= (monitor.accept_after or jnp.inf))
    settled, standing = jnp.where(accepted, 0, settled), jnp.where(accepted, 0, standing)
    found = Found(score, alarm, t2, spe, score * shares, dead=reading.is_dead, accepted=accepted)
    return MonitorState(normal, drift, recent, settled, calm, habits, lately, standing), found


def _least_surprising(normal: Normal, jump: Array, recent: Array, slack: Array) -> Array:
    """Move each value within its slack towards the lowest score, so that no gap is a fault.

    A gap's slack is infinite. A rounded value's is its step, and its error has variance step²/12.
    """
    is_loose = slack > 0
    stiffness = jnp.where(is_loose, 12 / slack**2, 0)

    def slope(jump: Array, recent: Array) -> Array:
        lasting = normal.lasting.pull(recent + jump / SMOOTHING) / SMOOTHING
        return jnp.where(is_loose, normal.sudden.pull(jump) + lasting, 0)

    change, _ = cg(
        lambda change: slope(change, jnp.zeros_like(recent)) + stiffness * change,
        -slope(jump, recent),
        tol=float(jnp.finfo(jump.dtype).eps) ** 0.5,
        maxiter=FILLING_STEPS,
    )
    return jump + jnp.clip(change, -slack, slack)
