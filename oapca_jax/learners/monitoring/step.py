"""A monitor's state, and one row's round."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.sparse.linalg import cg
from jaxtyping import Bool, Float

from oapca_jax.core.tracing import rarely
from oapca_jax.errors import InputError
from oapca_jax.learners.monitoring import sensors
from oapca_jax.learners.monitoring.found import Found
from oapca_jax.learners.monitoring.modes import Modes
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
# A row's distance from the modes counts for at most this many limits, so its alarm ends soon.
ASTRAY_LIMITS = 4
# How bad things are is judged over this many rows.
SEVERITY_ROWS = 10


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
    modes: Modes | None = None
    """This and `means` are those of a robust monitor."""
    means: Float[Array, " 2"] | None = None
    """Moving means, in limits: of the distance from the nearest mode, and of the score."""

    def with_new_fields(self) -> "MonitorState":
        if self.standing is not None:
            return self
        (*lanes, n), dtype = self.drift.shape, self.drift.dtype

        def spread(leaf: Any) -> np.ndarray:
            leaf = np.asarray(leaf, bool if np.asarray(leaf).dtype == bool else dtype)
            return np.broadcast_to(leaf, (*lanes, *leaf.shape))

        new = {"habits": sensors.no_habits(n), "lately": sensors.nothing_lately(n), "standing": 0.0}
        return self._replace(**jax.tree.map(spread, new))


class _Row(NamedTuple):
    standard: Float[Array, " n"]
    slack: Float[Array, " n"]
    """How far each value may be from the truth: its step if it is rounded, infinity for a gap."""
    is_dead: Bool[Array, " n"]
    is_outage: Bool[Array, ""]


def judge(monitor: Any, state: MonitorState, x: Array) -> tuple[MonitorState, Found]:
    """Score a row on the state before it, and then learn from it."""
    normal, drift, recent, settled, calm, habits, _, standing, modes, means = state
    if monitor.robust != (modes is not None):
        raise InputError(f"the state is of a Monitor with robust={modes is not None}")
    lately, row = _read(state, x.astype(drift.dtype))
    standard, is_gap = row.standard, jnp.isinf(row.slack)
    nearest = centre = jnp.zeros_like(drift)
    if modes is not None:
        nearest = modes.nearest(jnp.where(is_gap, recent, standard - drift))
        centre = modes.are_distinct * nearest

    is_settling = (settled < SETTLING) & ~is_gap & (jnp.abs(standard) < FARTHEST)
    drift = jnp.where(is_settling & (settled == 0), standard - centre, drift)
    recent = jnp.where(settled == 0, centre, recent)

    def pull(jump: Array, recent: Any) -> Array:
        return normal.sudden.pull(jump) + normal.lasting.pull(recent + jump / SMOOTHING) / SMOOTHING

    jump = jnp.where(is_gap, 0, standard - drift - recent)
    jump = _least_surprising(pull, jump, recent, row.slack)
    offset, recent = recent + jump - nearest, recent + jump / SMOOTHING

    sudden = normal.sudden.split(jump, normal.is_principal)
    lasting = normal.lasting.split(recent, normal.is_principal)
    t2, spe = sudden[0] + lasting[0], sudden[1] + lasting[1]
    blame = normal.sudden.blame(jump) + normal.lasting.blame(recent)
    if modes is not None:
        means, t2, spe, blame = _robust_parts(state, row, offset, t2, spe, blame)
    score, shares = t2 + spe, blame / jnp.maximum(blame.sum(), jnp.finfo(blame.dtype).tiny)
    alarm = score > normal.limit

    recent *= jnp.sqrt(jnp.minimum(WIND_UP * normal.limit / (lasting[0] + lasting[1]), 1))
    calm = jnp.where(alarm, 0, jnp.minimum(calm + 1, SMOOTHING + 1))
    # A change of mode is no drift.
    moved = recent if modes is None else jnp.where(modes.are_distinct, offset, recent)
    # Near an alarm nothing is learned, except along directions that have no level to return to.
    followed = jnp.where(calm > SMOOTHING, moved, (normal.walks @ moved) @ normal.walks)
    step = 0 if monitor.frozen else followed / jnp.asarray(monitor.memory, drift.dtype)
    settled = settled + is_settling
    drift += jnp.where(is_settling, (standard - centre - drift) / jnp.maximum(settled, 1), step)

    # An outage has no level to accept.
    standing = jnp.where((calm > SMOOTHING) | row.is_outage, 0, standing + 1)
    accepted = alarm & (standing >= (monitor.accept_after or jnp.inf))
    settled, standing = jnp.where(accepted, 0, settled), jnp.where(accepted, 0, standing)
    state = MonitorState(
        normal, drift, recent, settled, calm, habits, lately, standing, modes, means
    )
    return state, Found(score, alarm, t2, spe, score * shares, dead=row.is_dead, accepted=accepted)


def _read(state: MonitorState, x: Array) -> tuple[sensors.Lately, _Row]:
    """Every monitor keeps track of its sensors, but only a robust one acts on what it finds."""
    normal, drift, is_robust = state.normal, state.drift, state.modes is not None
    lately, found = sensors.read(state.habits, state.lately, x, normal.mean + drift * normal.scale)
    value = found.value if is_robust else x
    standard = jnp.clip((value - normal.mean) / normal.scale, -FARTHEST, FARTHEST)
    step = found.step / normal.scale
    is_coarse = step**2 * normal.sudden.diagonal > COARSE_STEP**2
    is_unused = found.is_dead & (jnp.abs(standard - drift) < STUCK_DEVIATIONS) & is_robust
    slack = jnp.where(jnp.isnan(standard) | is_unused, jnp.inf, (is_coarse & is_robust) * step)
    lately = lately._replace(rounded_rows=lately.rounded_rows + is_coarse)
    return lately, _Row(standard, slack, found.is_dead, found.is_outage & is_robust)


def _robust_parts(
    state: Any, row: _Row, offset: Array, t2: Array, spe: Array, blame: Array
) -> tuple[Array, Array, Array, Array]:
    """The next `means`, and the score's parts and blame, given the row's offset from its mode."""
    modes, limit, (astray, severity) = state.modes, state.normal.limit, state.means
    gaps = jnp.where(jnp.isinf(row.slack), row.slack, 0)
    offset = _least_surprising(lambda offset, _: modes.shape.pull(offset), offset, offset, gaps)
    distance = jnp.minimum(modes.shape.distance(offset) / modes.limit, ASTRAY_LIMITS)
    astray = jnp.where((state.settled == 0).all(), 0, astray + (distance - astray) / SMOOTHING)
    least = modes.are_distinct * astray * limit
    blame = jnp.where(least > t2 + spe, modes.shape.blame(offset), blame)
    spe = jnp.maximum(spe, least - t2)

    # One row is a noisy guide to how bad things are. This never takes a score across the limit.
    limits = (t2 + spe) / limit
    severity += (jnp.minimum(limits, WIND_UP) - severity) / SEVERITY_ROWS
    both = severity * astray
    held = jnp.where(limits > 1, jnp.maximum(both, 1), jnp.minimum(both, 1))
    factor = jnp.cbrt(held) / jnp.cbrt(jnp.maximum(limits, jnp.finfo(limits.dtype).eps)) ** 2

    spe = jnp.maximum(factor * spe, row.is_outage * OUTAGE_LIMITS * limit)
    blame = jnp.where(row.is_outage, row.is_dead, blame)
    return jnp.stack([astray, severity]), factor * t2, spe, blame


def _least_surprising(
    pull: Callable[[Array, Any], Array], row: Array, held: Array, slack: Array
) -> Array:
    """Move each value within its slack towards the lowest score, so that no gap is a fault.

    `pull(row, held)` is half the score's gradient. Rounding to a step adds a variance of step²/12.
    """

    def moved(row: Array, held: Array, slack: Array) -> Array:
        is_loose = slack > 0
        stiffness = jnp.where(is_loose, 12 / slack**2, 0)
        change, _ = cg(
            lambda change: jnp.where(is_loose, pull(change, 0), 0) + stiffness * change,
            jnp.where(is_loose, -pull(row, held), 0),
            tol=float(jnp.finfo(row.dtype).eps) ** 0.5,
            maxiter=FILLING_STEPS,
        )
        return row + jnp.clip(change, -slack, slack)

    return rarely(slack.any(), moved, row, held, slack)
