"""The streams of a study: one that is fixed, or one for each condition and seed."""

import collections
import dataclasses
import functools
import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from oapca_jax.core.programs import calling_eagerly
from oapca_jax.core.snapshot import Snapshot, array_digest
from oapca_jax.errors import InputError
from oapca_jax.streams.stream import Stream, checked_stream
from oapca_jax.studies import axes
from oapca_jax.studies.traceable import Traced, traced


@dataclasses.dataclass(frozen=True)
class Maker:
    """A stream function for use in a compiled program, with its static conditions filled in."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...] = dataclasses.field(compare=False)

    def __call__(self, seed: Array, numbers: Mapping[str, Array]) -> Stream:
        # Weakly typed, as a Python float is, so that a condition cannot widen a float32 stream.
        weak = {name: lax.full_like(1.0, value) for name, value in numbers.items()}
        return checked_stream(self.function(jax.random.key(seed), **dict(self.static), **weak))


@dataclasses.dataclass(frozen=True)
class Family:
    """The `streams` that have one shape and one `maker`, which is None if the host makes them."""

    streams: np.ndarray
    shapes: Stream
    maker: Traced | None = None


class Source:
    """Streams are numbered in row-major order over the conditions, then the seeds."""

    def __init__(self, stream: Any, conditions: Any, seeds: np.ndarray | None) -> None:
        named = axes.named("conditions", conditions)
        self.conditions = {name: axes.axis(name, values) for name, values in named.items()}
        self.function, self.seeds = stream, np.zeros(1, np.uint32) if seeds is None else seeds
        self.fixed = None if callable(stream) else checked_stream(stream)
        if self.fixed is None:
            if seeds is None:
                raise InputError(
                    "the stream is a function of a key, so seeds must say which streams to make"
                )
            _check_signature(stream, self.conditions)
        elif self.conditions:
            raise InputError(
                "conditions are arguments of a stream function, but got a fixed stream"
            )
        self.shape = () if self.fixed else (*map(len, self.conditions.values()), len(self.seeds))
        self.size = math.prod(self.shape)

        self._code = Snapshot(
            None if self.fixed else (stream, *map(tuple, self.conditions.values()))
        )
        self._shapes: dict[int, Stream] = {}
        firsts = range(0, self.size, len(self.seeds))
        ends = [0] if self.fixed else [i + end for i in firsts for end in (0, len(self.seeds) - 1)]
        self.digest = array_digest(map(self.sample, ends))
        """Of the first and the last seed's stream in each condition."""
        if not self.fixed and array_digest(self.sample(0)) != array_digest(self.sample(0)):
            raise InputError(
                "the stream function gave two streams for one key: draw from the key alone, "
                "as with np.random.default_rng(np.asarray(jax.random.key_data(key)))"
            )
        self.mapped = [name for name in self.conditions if self._is_number(name)]
        """The conditions that are numbers in a compiled program."""
        self.families = self._families()

    def sample(self, stream: int) -> Stream:
        """One stream, made on the host."""
        seed, conditions = self._arguments(stream)
        try:
            with calling_eagerly(self._code):
                made = self.fixed or checked_stream(
                    self.function(jax.random.key(seed), **conditions)
                )
        except Exception as error:
            error.add_note(f"This was raised for the stream of seed {seed} and {conditions}.")
            raise
        shapes = jax.tree.map(_shape, made)
        if shapes != (first := self._shapes.setdefault(stream // len(self.seeds), shapes)):
            raise InputError(
                f"the stream of seed {seed} is {_shown(shapes)}, but that of seed {self.seeds[0]} "
                f"is {_shown(first)}: only a condition may change the shape"
            )
        return made

    def lanes(self, streams: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The arguments of a `Maker` for each of these streams."""
        *places, seed = np.unravel_index(streams, self.shape)
        at = dict(zip(self.conditions, places, strict=True))
        numbers = {name: np.array(self.conditions[name], float)[at[name]] for name in self.mapped}
        return self.seeds[seed], numbers

    @functools.cached_property
    def whole_digest(self) -> str:
        """Of every stream. Unlike one of the function's code, no upgrade changes it."""
        return self.digest if self.fixed else array_digest(map(self.sample, range(self.size)))

    def _arguments(self, stream: int) -> tuple[int, dict[str, Any]]:
        *places, seed = np.unravel_index(stream, self.shape or (1,))
        pairs = zip(self.conditions.items(), places, strict=True)
        return int(self.seeds[seed]), {name: values[i] for (name, values), i in pairs}

    def _is_number(self, name: str) -> bool:
        kinds = {type(value) for value in self.conditions[name]}
        if float not in kinds or kinds - {int, float}:
            return False
        shapes = np.reshape([_shown(shapes) for shapes in self._shapes.values()], self.shape[:-1])
        return bool(np.all(shapes == shapes.take([0], [*self.conditions].index(name))))

    def _families(self) -> list[Family]:
        if self.fixed:
            return [Family(np.zeros(1, int), self._shapes[0])]
        alike = collections.defaultdict(list)
        for streams in slices(self.shape, [name not in self.mapped for name in self.conditions]):
            alike[self._shapes[streams[0] // len(self.seeds)]].append(streams)
        # Streams of one shape from several programs are left to the host: learners compile once.
        return [
            Family(np.concatenate(parts), shapes, None if parts[1:] else self._maker(parts[0][0]))
            for shapes, parts in alike.items()
        ]

    def _maker(self, stream: int) -> Traced | None:
        conditions, shapes = self._arguments(stream)[1], self._shapes[stream // len(self.seeds)]
        static = tuple(pair for pair in conditions.items() if pair[0] not in self.mapped)
        maker = Maker(self.function, static)

        def checked(seed: Array, numbers: dict[str, Array]) -> Stream:
            if jax.tree.map(_shape, made := maker(seed, numbers)) != shapes:
                raise TypeError("traced, it makes another kind of stream")
            if not isinstance(made.xs, jax.core.Tracer):
                raise TypeError("traced, it ignores its key")
            return made

        lane = jax.tree.map(lambda column: column[0], self.lanes(np.array([stream])))
        return traced(maker, checked, *lane)


def slices(shape: tuple[int, ...], is_split: list[bool]) -> list[np.ndarray]:
    """The numbers of an array's cells, apart for each place on those leading axes that split."""
    choices = (
        range(n) if split else [slice(None)] for n, split in zip(shape, is_split, strict=False)
    )
    cells = np.arange(math.prod(shape)).reshape(shape)
    return [np.ravel(cells[index]) for index in itertools.product(*choices)]  # type: ignore[index]


def _check_signature(function: Callable[..., Any], conditions: Mapping[str, Any]) -> None:
    try:
        inspect.signature(function, follow_wrapped=False).bind("key", **conditions)
    except TypeError as error:
        call = ", ".join(["key", *(f"{name}=..." for name in conditions)])
        raise InputError(f"the stream function cannot be called with ({call}): {error}") from error
    except ValueError:
        pass  # A function written in C may have no signature.


def _shape(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, jax.dtypes.canonicalize_dtype(array.dtype))


def _shown(shapes: Stream) -> str:
    parts = ((name, a) for name, a in shapes._asdict().items() if a is not None)
    return " with ".join(f"{name} {a.dtype}{list(a.shape)}" for name, a in parts).removeprefix(
        "xs "
    )
