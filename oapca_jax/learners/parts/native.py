"""How a learner hands its rounds to the native kernel."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from oapca_jax.core.annotations import fields_of
from oapca_jax.core.derivatives import without_closure
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, State, layout_of
from oapca_jax.core.snapshot import Snapshot
from oapca_jax.core.struct import values_of
from oapca_jax.geometry.native.choice import either


class NativeLearner(Learner[State]):
    """A learner whose `update` the kernel restates. A subclass that changes it runs in JAX."""

    @abc.abstractmethod
    def _natively(self, state: State, xs: Array) -> tuple[State, Info]:
        """`scan`, with the settings of the first round."""

    def play(self, state: State, x: Array, key: Array | None = None) -> tuple[State, Info]:
        if not is_restated(type(self)):
            return super().play(state, x, key)
        forms = bound(NativeLearner._play_natively, self, state), bound(Learner.play, self, state)
        updated, info = either(_first, _second, forms, state, x)
        if key is not None:
            x = jnp.where(info.valid, x.astype(info.loss.dtype), 0)
            drawn = self._cast(x.dtype).drawn_loss(state, x, key)
            info = info._replace(sampled_loss=info.loss if drawn is None else drawn)
        return updated, info

    def scan(self, state: State, xs: Array) -> tuple[State, Info]:
        if not is_restated(type(self)) or any(map(callable, values_of(self).values())):
            return self._scan_in_jax(state, xs)
        return either(NativeLearner._scan_natively, type(self)._scan_in_jax, self, state, xs)

    def _play_natively(self, state: State, x: Array) -> tuple[State, Info]:
        state, trace = self._scan_natively(state, x[None])
        return state, jax.tree.map(lambda leaf: leaf[0], trace)

    def _scan_natively(self, state: State, xs: Array) -> tuple[State, Info]:
        return self._cast(layout_of(self, state)[1])._natively(state, xs)

    def _scan_in_jax(self, state: State, xs: Array) -> tuple[State, Info]:
        return super().scan(state, xs)


def _first(forms: Any, *arguments: Any) -> Any:
    return forms[0](*arguments)


def _second(forms: Any, *arguments: Any) -> Any:
    return forms[1](*arguments)


# A subclass may change these and keep the kernel, as they play no part in a round.
_OUTSIDE_THE_ROUND = {"bounds", "claims", "claims_from", "local_bounds", "proved", "restarted"}
_OUTSIDE_THE_ROUND |= {"initial_state", "state_from", "check_dimension", "costliest", "drawn_loss"}


def is_restated(cls: type) -> bool:
    """Whether a class has the round of a built-in one, which nobody has patched."""
    home = next(base for base in cls.__mro__ if base.__module__.startswith("oapca_jax."))
    changed = {name for base in cls.__mro__ if base not in home.__mro__ for name in vars(base)}
    methods = (name for name in changed - _OUTSIDE_THE_ROUND if not name.startswith("__"))
    is_changed = any(callable(getattr(home, name, None)) for name in methods)
    return not is_changed and not Snapshot(home).is_own


def bound(method: Callable[..., Any], learner: Learner[Any], state: Any) -> Partial:
    """A learner's method as a pytree, whose leaves include all that its schedules close over."""
    schedules = {
        name: without_closure(value, state.count)[0]
        for name, value in values_of(learner).items()
        if callable(value) and fields_of(learner)[name].range is not None
    }
    return Partial(functools.partial(_with_schedules, method), learner, schedules)


def _with_schedules(
    method: Callable[..., Any], learner: Learner[Any], schedules: dict[str, Partial], *rest: Any
) -> Any:
    return method(dataclasses.replace(learner, **schedules) if schedules else learner, *rest)
