"""The protocol: what a learner defines, and what it gets in return.

See docs/guides/own-learner.md.
"""

import abc
import functools
from collections.abc import Mapping
from typing import Any, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oapca_jax.core import checks, guards, layout
from oapca_jax.core.arguments import arguments_of
from oapca_jax.core.claims import Claims, Evidence
from oapca_jax.core.compiling import compiled_for_each_row
from oapca_jax.core.info import Info
from oapca_jax.core.layout import Layout
from oapca_jax.core.problem import Problem
from oapca_jax.core.programs import calling_eagerly
from oapca_jax.core.ranges import value_at
from oapca_jax.core.scan import checkpointed_scan
from oapca_jax.core.struct import Struct
from oapca_jax.core.tracing import select
from oapca_jax.core.upgrade import upgraded
from oapca_jax.errors import InputError, ProtocolError

State = TypeVar("State", bound=Any)
"""Any pytree of arrays."""

DEFINED: dict[tuple[str, str], type["Learner[Any]"]] = {}
"""The latest learner class of each module and name, which is how stored files know it."""


class Learner(Struct, abc.ABC, Generic[State]):
    """An online algorithm. A subclass defines `problem`, `initial_state` and `update`.

    It becomes a frozen dataclass and a pytree. Fields annotated as floats, arrays or learners are
    leaves; ints, bools, strings and callables are static. The other hooks are optional, and so is
    `components(state)`, which gives a PCA learner's k directions as orthonormal rows.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        DEFINED[cls.__module__, cls.__qualname__] = cls

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if missing := sorted(cls.__abstractmethods__):
            raise ProtocolError(f"{cls.__name__} is not a learner until it defines {_and(missing)}")
        return super().__new__(cls)

    # What every learner gets.

    def init(self, x: ArrayLike | jax.ShapeDtypeStruct, start: Any = None) -> State:
        """Return the state before any round. Only the shape and dtype of `x` are read.

        The paper's four algorithms start uniform, or from `start`: see each of them.
        """
        example = checks.as_array("x", x)
        n, dtype = dimension_of(self, example.shape), checks.working_dtype(example.dtype)
        learner = self._cast(dtype)
        with calling_eagerly(arguments_of(jax.tree.structure(self)).code):
            if start is not None:
                return guards.first_state("state_from", learner.state_from(start, n, dtype), dtype)
            with guards.calling(self, "initial_state") as where:
                state = learner.initial_state(n, dtype)
        return guards.first_state(where, state, dtype)

    def step(self, state: State, x: ArrayLike, key: Array | None = None) -> tuple[State, Info]:
        """Pay for `x` with the current state, then learn from it. A key also draws an action."""
        return _step(self, state, checks.as_array("x", x), key)

    def play(self, state: State, x: Array, key: Array | None = None) -> tuple[State, Info]:
        """`step` for traced code, such as a learner made of learners. `x` must fit the state."""
        declared = self.layout(state)
        x = x if declared is None else x.astype(declared[1])
        learner = self._cast(x.dtype)
        valid = learner.is_valid(x)
        x = jnp.where(valid, x, 0)
        with guards.calling(self, "update") as where:
            # Fresh containers, so that a dict which is changed in place leaves `state` whole.
            result = learner.update(jax.tree.map(lambda leaf: leaf, state), x)
        updated, info = guards.played(where, result, state, x.dtype)
        if key is not None:
            drawn = learner.drawn_loss(state, x, key)
            info = info._replace(sampled_loss=info.loss if drawn is None else drawn)
        return select(valid, (updated, info), (state, learner.skipped(state, info)))

    def setting(self, name: str, state: State) -> Array:
        """This round's value of a field that may be a schedule."""
        value, count = vars(self)[name], self.rounds_played(state)
        if callable(value) and count is None:
            raise ProtocolError(
                f"{name} is a schedule, so {type(self).__name__} must define rounds_played"
            )
        allowed = self._field(name).range if callable(value) else None
        return value_at(name, value, allowed, count, layout_of(self, state)[1])

    # What every learner defines.

    @abc.abstractmethod
    def problem(self) -> Problem:
        """What it competes at: one of `oapca_jax.problems`."""

    @abc.abstractmethod
    def initial_state(self, n: int, dtype: np.dtype) -> State:
        """The state before any round in n dimensions."""

    @abc.abstractmethod
    def update(self, state: State, x: Array) -> tuple[State, Info]:
        """Pay for a valid observation, then learn from it. Return the state and `Info(loss)`."""

    # What a learner may define.

    def bounds(self, n: int, rounds: int, best_loss: float) -> Mapping[str, float]:
        """Claims on the adaptive regret by name, given the best fixed action's total loss."""
        return {}

    def claims(self, evidence: Evidence) -> Claims:
        """`bounds`, for a learner whose bounds depend on what happened in the run."""
        return Claims(self.bounds(evidence.n, evidence.rounds, evidence.best_loss))

    def claims_from(self, evidence: Evidence) -> Claims:
        """The claims that hold from any `evidence.state`, where None is its own first state."""
        return Claims({})

    def local_bounds(self) -> tuple[str, ...]:
        """The names of the bounds that hold on an interval when `best_loss` is that interval's."""
        return ()

    def restarted(self, state: State) -> State:
        """The same state, without the certificate that it has kept of earlier rounds."""
        return state

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> State:
        """The first state for `init(x, start)`."""
        raise InputError(f"{type(self).__name__} takes no start")

    def check_dimension(self, n: int) -> None:
        """Refuse a dimension in which it cannot run."""
        problem_of(self).check_dimension(n)

    def is_valid(self, x: Array) -> Array:
        """Whether to play an observation. Otherwise it is skipped, and the state is kept."""
        return jnp.isfinite(x).all()

    def skipped(self, state: State, info: Info) -> Info:
        """What to report of a skipped round, given the `info` of a round on zeros."""
        return jax.tree.map(jnp.zeros_like, info)

    def deviation(self, state: State, x: Array) -> Array:
        """The observation as it is paid for, if the learner centres it or fills its gaps."""
        return x

    def drawn_loss(self, state: State, x: Array, key: Array) -> Array | None:
        """The loss of an action drawn with `key`, or None for a learner that does not draw."""
        return None

    def rounds_played(self, state: State) -> Array | None:
        """The count that schedules are read at and that keys are folded with, if it keeps one."""
        return None

    def costliest(self, state: State, like: Array, key: Array) -> Array | None:
        """The greedy adversary's next observation. None has it found by trial."""
        return None

    def layout(self, state: State) -> Layout | None:
        """A state's dimension and dtype. None has them inferred from `initial_state`."""
        return None

    def scan(self, state: State, xs: Array) -> tuple[State, Info]:
        """Play many rounds without draws. A learner may know a faster way to the same result."""
        return checkpointed_scan(self.play, state, xs)


def problem_of(subject: Learner[Any] | Problem) -> Problem:
    """A learner's problem, or the problem itself."""
    if isinstance(subject, Problem):
        return subject
    problem = require_learner(subject).problem()
    if not isinstance(problem, Problem):
        raise ProtocolError(
            f"{type(subject).__name__}.problem must return a problem such as problems.PCA(k), "
            f"got {problem!r}"
        )
    return problem


def require_learner(learner: Any, name: str = "learner") -> Learner[Any]:
    if not isinstance(learner, Learner):
        raise InputError(
            f"{name} must be a learner such as AdaptivePCA(2, 1.0, 1e-5), got {learner!r}"
        )
    return learner


def is_learner(value: object) -> bool:
    return isinstance(value, Learner)


def defines(learner: Learner[Any], hook: str) -> bool:
    """Whether a learner has its own version of an optional method."""
    method = getattr(type(learner), hook, None)
    return callable(method) and method is not getattr(Learner, hook, None)


def dimension_of(learner: Learner[Any], shape: tuple[int, ...]) -> int:
    """The dimension of observations of this shape, if the learner can start on them."""
    n = shape[-1] if shape else 0
    problem_of(learner).check_shape(shape, n, type(learner).__name__)
    learner.check_dimension(n)
    return n


def first_shapes(learner: Learner[Any], n: int, dtype: np.dtype) -> Any:
    """The shapes and dtypes of a learner's first state."""
    with jax.enable_x64(jax.config.jax_enable_x64 or dtype == np.float64):  # type: ignore[attr-defined]
        return jax.eval_shape(lambda: learner.init(jax.ShapeDtypeStruct((n,), dtype)))


def layout_of(learner: Learner[Any], state: Any, x: Any = None) -> Layout:
    """The dimension and dtype that a state works in. An observation `x` must fit it."""
    name, start = type(learner).__name__, functools.partial(first_shapes, learner)
    try:
        found = learner.layout(state)
    except (AttributeError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"state is not a state of {name}") from error
    if found is None:
        # A state without floats fits both dtypes, and then follows the observation.
        likeliest = checks.working_dtype(float if x is None else x.dtype)
        dtypes = [*dict.fromkeys([likeliest, np.dtype(np.float32), np.dtype(np.float64)])]
        if x is not None and x.shape:
            learner.check_dimension(x.shape[-1])
            found = layout.matching(start, state, x.shape[-1], dtypes)
        found = found or layout.inferred(start, state, dtypes)
    if found is None:
        raise InputError(f"state is not shaped like anything that {name}.initial_state returns")
    if x is not None:
        problem_of(learner).check_shape(x.shape, found[0], name)
    return found


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


@compiled_for_each_row
def _step(learner: Learner[State], state: State, x: Array, key: Array | None) -> tuple[State, Info]:
    state = upgraded(state)
    return learner.play(state, x.astype(layout_of(learner, state, x)[1]), key)
