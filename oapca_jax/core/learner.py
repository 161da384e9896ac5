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
    """The base class of every learner. A subclass defines `problem`, `initial_state` and `update`.

    It gets `init`, `step`, `play` and `setting` in return. Its annotated attributes are its
    settings: the subclass becomes a frozen dataclass and a pytree. The other methods here are
    optional hooks, and so are two that this class does not define:

    - `components(state)` returns a PCA learner's directions as orthonormal rows, in shape (k, n).
      `Tracker`, `OnlinePCA` and the metrics that compare subspaces need it.
    - `weights(state)` returns the probability vector of a learner of experts or portfolios, in
      shape (n,). The greedy adversary reads it.

    A state is any pytree of arrays. An observation `x` has shape (n,), or may be (n, n) on the
    sphere and the simplex.

    >>> class Uniform(oa.Learner):
    ...     def problem(self):
    ...         return oa.problems.Simplex()
    ...
    ...     def initial_state(self, n, dtype):
    ...         return jnp.full(n, 1 / n, dtype)
    ...
    ...     def update(self, state, x):
    ...         return state, oa.Info(loss=(state @ x) ** 2)
    >>> state, trace = oa.run(Uniform(), np.eye(2))
    >>> print(trace.loss)
    [0.25 0.25]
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
        """Return the state before any round.

        Args:
            x: An example observation, of shape (n,) or (n, n). Only its shape and dtype are read.
                The state keeps float32 or float64. Shorter floats become float32, and integers
                become JAX's default float.
            start: Where to begin, in place of the learner's default. Every built-in PCA learner
                takes k orthonormal rows, in shape (k, n), and its components begin with their
                span. Each learner's entry says what else it takes.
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
        """Play one round: pay for `x` with the current state, and then learn from it.

        Args:
            state: From `init`, or from an earlier round.
            x: One observation, of shape (n,), or (n, n) on the sphere and the simplex. A masked
                value counts as NaN.
            key: Also draw an action, and report its loss as `info.sampled_loss`.

        Returns:
            The next state, and an `Info` of the round.
        """
        return _step(self, state, checks.as_array("x", x), key)

    def play(self, state: State, x: Array, key: Array | None = None) -> tuple[State, Info]:
        """`step` for use inside compiled code, where `x` is a JAX array that fits the state.

        A learner that is made of other learners calls their `init` and `play`.
        """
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
        """Return this round's value, a scalar, of the field `name`, which may hold a schedule."""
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
        """Return the problem that the learner solves, such as `oa.problems.PCA(self.k)`."""

    @abc.abstractmethod
    def initial_state(self, n: int, dtype: np.dtype) -> State:
        """Return the state before any round, for n dimensions, with its floats in `dtype`."""

    @abc.abstractmethod
    def update(self, state: State, x: Array) -> tuple[State, Info]:
        """Pay for `x` with `state`, then learn from it. Return the next state and `Info(loss)`.

        It is compiled, so write it in `jax.numpy`. The loss is a scalar, and the next state has the
        structure, shapes and dtypes of `state`. An observation that `is_valid` refuses arrives as
        zeros, and the result is dropped.
        """

    # What a learner may define.

    def bounds(self, n: int, rounds: int, best_loss: float) -> Mapping[str, float]:
        """Return bounds on the adaptive regret, by name, for `verify` to check.

        `best_loss` is the total loss of the best fixed action over the `rounds`. A bound may assume
        that the run began at the learner's first state. By default there are none, and `verify`
        only measures the regret.
        """
        return {}

    def claims(self, evidence: Evidence) -> Claims:
        """Return bounds that depend on what happened in the run. By default they are `bounds`.

        Like those, they may assume that the run began at the learner's first state.
        """
        return Claims(self.bounds(evidence.n, evidence.rounds, evidence.best_loss))

    def claims_from(self, evidence: Evidence) -> Claims:
        """Return the bounds for a run that began at `evidence.state`, or if None, the first state.

        Define it if your proof holds from any state, as that of `ProjectedGradient` does. Without
        it, `verify(start=)` and `verify(state=)` only measure the regret.
        """
        return Claims({})

    def local_bounds(self) -> tuple[str, ...]:
        """Name the bounds that also hold on each interval, with that interval's own `best_loss`.

        Without it, `switching_regret` charges each segment the bound of the whole stream.
        """
        return ()

    def restarted(self, state: State) -> State:
        """Return the state with its running certificate cleared, if it keeps one.

        `verify(state=)` calls it, so that the certificate bounds the new rounds alone.
        """
        return state

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> State:
        """Return the first state for `init(x, start)`. By default a start is refused."""
        raise InputError(f"{type(self).__name__} takes no start")

    def check_dimension(self, n: int) -> None:
        """Raise `InputError` if it cannot run in n dimensions. By default its problem decides."""
        problem_of(self).check_dimension(n)

    def is_valid(self, x: Array) -> Array:
        """Return a boolean scalar that says whether to play `x`. By default `x` must be finite.

        Otherwise the round is skipped, and the state is kept. Define it to accept rows with gaps.
        """
        return jnp.isfinite(x).all()

    def skipped(self, state: State, info: Info) -> Info:
        """Return a skipped round's `Info`, given that of a round on zeros. By default, zeros."""
        return jax.tree.map(jnp.zeros_like, info)

    def deviation(self, state: State, x: Array) -> Array:
        """Return `x` as it is paid for, in the same shape, if the learner centres or fills it."""
        return x

    def drawn_loss(self, state: State, x: Array, key: Array) -> Array | None:
        """Return the loss of an action drawn with `key`, which becomes `info.sampled_loss`.

        The default, None, is for a learner that does not draw. Its `sampled_loss` is its loss.
        """
        return None

    def rounds_played(self, state: State) -> Array | None:
        """Return the number of rounds played, an integer scalar, if the state counts them.

        Schedules are read at this count, and each round's key is derived from it. Without it the
        learner takes no schedules, and a run that is continued needs a new key.
        """
        return None

    def costliest(self, state: State, like: Array, key: Array) -> Array | None:
        """Return the observation, in the shape of `like`, that the greedy adversary plays next.

        By default the adversary goes by `components` or `weights`, or else tries the axes or pairs
        of them.
        """
        return None

    def layout(self, state: State) -> Layout | None:
        """Return a state's `(n, dtype)`. By default they are inferred from `initial_state`."""
        return None

    def scan(self, state: State, xs: Array) -> tuple[State, Info]:
        """Play the stream `xs`, with a round along its first axis, and return what `run` does.

        Define it if you know a faster way to the same result than scanning `play`. `run` calls it
        unless it is given a key or a record.
        """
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
