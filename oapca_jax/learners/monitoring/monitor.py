"""A control chart on principal components, which follows drift and names the column at fault."""

import warnings
from typing import Annotated, Any

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from oapca_jax.core import checks
from oapca_jax.core.compiling import compiled
from oapca_jax.core.ranges import Range
from oapca_jax.core.struct import Struct
from oapca_jax.core.upgrade import upgraded
from oapca_jax.errors import InputError
from oapca_jax.learners.monitoring.callback import on_host
from oapca_jax.learners.monitoring.ellipsoid import Ellipsoid
from oapca_jax.learners.monitoring.found import Found
from oapca_jax.learners.monitoring.modes import CENTRES, Modes, modes_of
from oapca_jax.learners.monitoring.normal import (
    FOLDS,
    SMOOTHING,
    STRETCHES,
    Normal,
    learn,
    require_enough,
    standardized,
)
from oapca_jax.learners.monitoring.remarks import Remarks
from oapca_jax.learners.monitoring.sensors import STEPS, WITNESSES, Habits, Lately
from oapca_jax.learners.monitoring.step import SETTLING, MonitorState, judge
from oapca_jax.learners.monitoring.survey import Survey, survey

__all__ = ["Found", "Monitor", "MonitorState"]


class Monitor(Struct):
    """Score rows against normal ones, and raise an alarm at those that are far from them.

    This is the method of `oapca_jax.sklearn.PCAMonitor`, as pure functions for `jit` and `vmap`. A
    row has shape (n,). NaN marks a gap, and an infinity raises an alarm.

    Args:
        false_alarm_rate: The share of rows like the normal ones that should raise an alarm.
        k: The directions that count as principal. It only divides the score into its two parts.
        memory: The normal level follows drift with a lag of this many rows.
        frozen: Follow no drift.
        rank: The most directions that have a variance of their own. A row costs O(rank·n).
        robust: For a log that nobody has cleaned. Shutdowns and wild values are left out of the
            normal rows, counters and angles are watched as such, rounding and dead sensors are
            allowed for, an outage is an alarm, and so is a row between the plant's modes.
        accept_after: An alarm that has stood for this many rows becomes the new normal level.

    >>> rows = np.random.default_rng(0).normal(size=(600, 4))
    >>> rows[550:, 2] += 6
    >>> monitor = oa.Monitor()
    >>> state, found = monitor.run(monitor.init(rows[:500]), rows[500:])
    >>> print(found.alarm[50:].all(), found.contributions[-1].argmax())
    True 2
    """

    false_alarm_rate: Annotated[float, Range(above=0, below=1)] = 0.01
    k: Annotated[int | None, Range(at_least=1)] = None
    memory: Annotated[float, Range(at_least=2 * SMOOTHING)] = 500
    frozen: bool = False
    rank: Annotated[int, Range(at_least=1)] = 64
    robust: bool = False
    accept_after: Annotated[int | None, Range(at_least=1)] = None

    def init(self, normal_rows: Float[Array | np.ndarray, "rows n"]) -> MonitorState:
        """Learn what is normal from rows of shape (rows, n), in order of time, and return a state.

        It runs on the host, so a new number of rows does not compile again.
        """
        rows, rate = checks.as_array("normal_rows", normal_rows), self.false_alarm_rate
        if checks.is_traced((rows, rate)):
            like = self._shapes_for(rows)
            if not checks.is_traced(rate):
                require_enough(len(rows), rate)
            return on_host(lambda x, p: self._learn(x, p, like, False)[0], like, rows, rate)
        state, found = self.init_and_survey(rows)
        names = [f"x{i}" for i in range(rows.shape[1])]
        for remark in Remarks(names, self.robust).on_normal_rows(found):
            warnings.warn(remark, stacklevel=2)
        return state

    def init_and_survey(self, rows: np.ndarray) -> tuple[MonitorState, Survey]:
        """`init` outside a trace, and what the rows hold, for a caller that has their names."""
        return self._learn(rows, self.false_alarm_rate, self._shapes_for(rows), True)

    def _learn(self, rows: Any, rate: Any, like: Any, is_eager: bool) -> tuple[Any, Survey]:
        rows, n = np.array(rows, float), rows.shape[1]
        found = survey(rows)
        rows = found.rows if self.robust else rows
        has_value = np.isfinite(rows).any(axis=1)
        if is_eager:
            require_enough(int(has_value.sum()), rate)
        # One lane of a `vmap` must not stop the others, so there too few rows are bridged.
        if is_eager or (self.robust and has_value.sum() >= FOLDS):
            rows = rows[has_value]
        standard, mean, scale = standardized(rows, self.rank)
        normal, recent = learn(standard, mean, scale, float(rate), self.k, self.rank)
        levels = np.zeros(n), recent, np.full(n, SETTLING), SMOOTHING + 1
        parts: Any = normal, *levels, found.habits, found.lately, 0
        state: Any = MonitorState(*parts)
        if self.robust:
            # Both tests can raise an alarm, so this one adds only half the rate.
            modes = modes_of(standard, float(rate) / 2, self.rank, FOLDS, SMOOTHING)
            state = state._replace(modes=modes, means=np.zeros(2))
        with np.errstate(over="ignore"):
            return jax.tree.map(lambda a, b: np.asarray(a, b.dtype), state, like), found

    def _shapes_for(self, rows: Any) -> MonitorState:
        if rows.ndim != 2 or not rows.shape[1]:
            raise InputError(f"normal_rows must have shape (rows, columns), got {rows.shape}")
        if (self.k or 1) > min(n := rows.shape[1], self.rank):
            raise InputError(
                f"there can be at most {min(n, self.rank)} components, with n_features={n} and a "
                f"rank of {self.rank}, got {self.k}"
            )
        if not len(rows):
            require_enough(0, self.false_alarm_rate)
        return self.shapes(n, checks.working_dtype(rows.dtype))

    def shapes(self, n: int, dtype: np.dtype) -> MonitorState:
        """The shapes and types of a state for n columns."""

        def array(*shape: int, dtype: Any = dtype) -> Any:
            return jax.ShapeDtypeStruct(shape, dtype)

        rank, row, one = min(self.rank, n), array(n), array()
        shape = Ellipsoid(array(rank, n), array(rank), one, row)
        walks = array(min(STRETCHES, n), n)
        normal = Normal(row, row, shape, shape, array(rank, dtype=bool), walks, one)
        habits = Habits(array(n, dtype=bool), row, row, array(STEPS, n), row, row, row, one)
        lately = Lately(row, row, row, array(WITNESSES, n), row, row)
        state = MonitorState(normal, row, row, row, one, habits, lately, one)
        modes = Modes(array(CENTRES, n), shape, array(CENTRES), one, array(dtype=bool))
        return state._replace(modes=modes, means=array(2)) if self.robust else state

    def accept(self, state: MonitorState) -> MonitorState:
        """Take the level of the coming rows as normal. The shape and the limit stay."""
        return state._replace(settled=0 * state.settled)

    def step(self, state: MonitorState, x: Float[Array, " n"]) -> tuple[MonitorState, Found]:
        """Score a row of shape (n,), and then learn from it. Return the state and a `Found`."""
        return _step(self, state, _checked(state, x, "x", 1))

    def run(self, state: MonitorState, xs: Float[Array, "rows n"]) -> tuple[MonitorState, Found]:
        """`step` through rows of shape (rows, n). The `Found` has an entry for each row."""
        return _run(self, state, _checked(state, xs, "xs", 2))


def _checked(state: MonitorState, xs: Any, name: str, ndim: int) -> Array:
    xs, n = checks.as_array(name, xs), state.drift.shape[-1]
    if state.drift.ndim > 1:
        raise InputError("this is the state of several monitors: use jax.vmap")
    if xs.ndim != ndim or xs.shape[-1] != n:
        wanted = f"({n},)" if ndim == 1 else f"(rows, {n})"
        raise InputError(f"{name} must have shape {wanted}, like the normal rows, got {xs.shape}")
    return xs


@compiled
def _run(monitor: Monitor, state: MonitorState, xs: Array) -> tuple[MonitorState, Found]:
    return lax.scan(lambda state, x: judge(monitor, state, x), upgraded(state), xs)


@compiled
def _step(monitor: Monitor, state: MonitorState, x: Array) -> tuple[MonitorState, Found]:
    return judge(monitor, upgraded(state), x)
