"""Bringing the pickle of an earlier `OnlinePCA` up to date."""

from typing import Any, NamedTuple

import jax
import numpy as np

from oapca_jax.core.upgrade import upgraded
from oapca_jax.learners import streaming
from oapca_jax.sklearn.variances import Variances


class Frames(NamedTuple):
    """In version 2, wide bases were given in the orthonormal axes `mixing @ vectors`."""

    vectors: np.ndarray
    mixing: np.ndarray
    used: np.ndarray


class Stack(NamedTuple):
    """In version 2, the members of an `AutoPCA` were held as their spectra, along one axis."""

    spectra: Any
    count: np.ndarray  # type: ignore[assignment]
    frames: Frames | None = None


def migrated(attributes: dict[str, Any], version: int) -> dict[str, Any]:
    """The attributes of an estimator, as this release holds them."""
    attributes = {"robust": False, "auto_mean": False} | attributes
    attributes.pop("_settings", None)
    if (state := attributes.get("_state")) is None:
        return attributes
    if isinstance(stack := getattr(state.inner, "members", None), Stack):
        with jax.enable_x64(True):
            first = streaming.first_state(attributes["_tracker"], len(state.mean), state.mean.dtype)
        members = _unstacked(stack, jax.device_get(first.inner.members))
        state = state._replace(inner=state.inner._replace(members=members))
    attributes["_state"] = upgraded(state)
    if version == 2:
        # Its guesses at gaps were distances from the mean.
        held = attributes["_variances"]
        waiting = tuple(part._replace(fills=part.fills + state.mean) for part in held.waiting)
        waited = sum(len(part.rows) for part in waiting)
        attributes["_variances"] = held._replace(waiting=waiting, waited=waited)
    if version == 1:
        # It stored all that it reported, which would now count as assigned.
        reported = {name for name in attributes if name.endswith("_")}
        dropped = {name for name in reported if not name.startswith(("n_", "feature_"))}
        attributes = {n: v for n, v in attributes.items() if n not in {*dropped, "_deviation"}}
        attributes |= {"_variances": Variances.implied_by(state), "_pending": ()}
    return attributes


def _unstacked(stack: Stack, groups: tuple[Any, ...]) -> tuple[Any, ...]:
    """The first states of the groups, with the stack's spectra and count. It kept nothing else."""
    spectra = stack.spectra
    if stack.frames is not None:
        bases = spectra.basis.astype(float) @ stack.frames.mixing @ stack.frames.vectors
        # A Newton–Schulz step, since a frame's axes lose a few digits as it grows.
        bases = 1.5 * bases - 0.5 * (bases @ bases.swapaxes(1, 2)) @ bases
        spectra = spectra.with_basis(bases.astype(spectra.basis.dtype))

    def part(group: Any, end: int) -> Any:
        spectrum = jax.tree.map(lambda leaf: leaf[end - len(group.count) : end], spectra)
        return group._replace(spectrum=spectrum, count=np.full(group.count.shape, stack.count))

    return tuple(map(part, groups, np.cumsum([len(group.count) for group in groups])))
