"""An inequality's margin in the last round of a stream, and how much of that is rounding."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oapca_jax.core.compiling import compiled
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.errors import InputError
from oapca_jax.regret.samples import nearest_observations
from oapca_jax.regret.skipping import require_played

Inequality: TypeAlias = Callable[[Any, Any, Array, Any, Info, Array], Any]
"""`inequality(learner, before, x, after, info, action)` is a margin that should not be negative."""

BATCH = 32
# Moving a stream by this much rounds every operation anew, and changes little else.
JITTER = 1e-12


class Case(NamedTuple):
    """A stream, a comparator for its last round, and the axes that both were built on."""

    xs: np.ndarray
    action: np.ndarray
    frame: np.ndarray
    margin: float = np.inf


class Margins:
    """Evaluates an inequality after streams of up to `rounds` rounds, in two compiled programs."""

    def __init__(
        self, learner: Learner[Any], inequality: Inequality, shape: tuple[int, ...], rounds: int
    ) -> None:
        self._learner, self._inequality = learner, inequality
        self._first, self._shape = learner.init(np.zeros(shape)), (rounds, *shape)
        self._latest = b"", self._first
        self.undefined: Case | None = None
        """The latest case whose margin was NaN, whoever asked for it."""

    def __call__(self, earlier: np.ndarray, xs: np.ndarray, actions: np.ndarray) -> Any:
        """The margin and the loss of each of a `BATCH` of last rounds, after the `earlier` ones."""
        if earlier.tobytes() != self._latest[0]:
            padded = np.zeros(self._shape)
            padded[: len(earlier)] = earlier
            state, valid = _advance(self._learner, self._first, padded, len(earlier))
            if not np.all(valid := np.asarray(valid)[: len(earlier)]):
                require_played(self._learner, earlier, valid)
            self._latest = earlier.tobytes(), state
        margins, losses, valid = self._from(self._latest[1], xs, actions)
        if not valid.all():
            stream = np.concatenate([earlier, xs[valid.argmin()][None]])
            require_played(self._learner, stream, np.arange(len(stream)) < len(earlier))
        if np.isnan(margins[i := np.isnan(margins).argmax()]):
            stream = np.concatenate([earlier, xs[i][None]])
            self.undefined = Case(stream, actions[i], np.eye(xs.shape[1]), np.nan)
        return margins, losses

    def stepped(self, case: Case) -> float:
        """The margin as a user will replay it, by one `step` after another."""
        state = self._first
        for x in case.xs[:-1]:
            state = self._learner.step(state, x)[0]
        return float(self._from(state, copies(case.xs[-1]), copies(case.action))[0][0])

    def noise(self, rng: np.random.Generator, case: Case, replays: int = 3) -> float:
        """How far apart the margins of streams lie that differ from this one by rounding alone."""
        found = [case.margin]
        for _ in range(replays):
            rough = case.xs + JITTER * rng.normal(size=case.xs.shape)
            xs = nearest_observations(problem_of(self._learner), rough)
            found.append(self(xs[:-1], copies(xs[-1]), copies(case.action))[0][0])
        return float(np.ptp(found)) if np.isfinite(found).all() else np.inf

    def _from(self, state: Any, xs: np.ndarray, actions: np.ndarray) -> Any:
        return jax.device_get(_last_rounds(self._learner, self._inequality, state, xs, actions))


def copies(one: np.ndarray) -> np.ndarray:
    return np.repeat(one[None], BATCH, axis=0)


@compiled
def _advance(learner: Learner[Any], state: Any, xs: Any, length: int) -> tuple[Any, Any]:
    def one_round(t: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, info = learner.step(carry[0], xs[t])
        return state, carry[1].at[t].set(info.valid)

    return lax.fori_loop(0, length, one_round, (state, jnp.ones(len(xs), bool)))


@functools.partial(compiled, static_argnames=["inequality"])
def _last_rounds(
    learner: Learner[Any], inequality: Inequality, before: Any, xs: Any, actions: Any
) -> tuple[Array, Array, Array]:
    def last_round(trial: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        after, info = learner.step(before, trial[0])
        margin = _one_number(inequality, learner, before, trial[0], after, info, trial[1])
        return margin, info.loss, info.valid & learner.is_valid(trial[0])

    # Not `vmap`, under which a batch of the user's own LAPACK calls could hang.
    return lax.map(last_round, (xs, actions))


def _one_number(inequality: Inequality, *arguments: Any) -> Array:
    try:
        margin = inequality(*arguments)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            "inequality is compiled: use jax.numpy in place of NumPy and math, and jnp.where in "
            "place of if"
        ) from error
    is_array = isinstance(margin, jax.Array | np.ndarray | np.generic | int | float)
    found = jax.typeof(margin) if is_array else None
    if found is None or found.shape or found.dtype.kind not in "fi":
        raise InputError(
            "inequality must return one real number, its larger side less its smaller, got "
            f"{type(margin).__name__ if found is None else found.str_short()}"
        )
    return jnp.asarray(margin, float)
