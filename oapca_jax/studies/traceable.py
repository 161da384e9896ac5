"""Users' functions: whether they can be traced, or must run on the host."""

import dataclasses
from collections.abc import Callable
from typing import Any

from oapca_jax.core.programs import listing_of
from oapca_jax.core.snapshot import Snapshot


@dataclasses.dataclass(frozen=True)
class Traced:
    """A function that can be part of a compiled program, with a digest of what it traces to."""

    function: Callable[..., Any] = dataclasses.field(hash=False)
    digest: str
    calls_host: bool


def traced(function: Callable[..., Any], call: Callable[..., Any], *shapes: Any) -> Traced | None:
    """`function`, if `call`, which uses it, can be traced on arguments of these shapes."""
    try:
        listing = listing_of(call, *shapes)
    except Exception:  # NumPy code fails on a tracer in many ways. A true fault recurs on the host.
        return None
    return Traced(function, listing.digest, bool(listing.callbacks))


def source_digest(function: Callable[..., Any]) -> str:
    """A digest of a function that cannot be traced. Counters and caches play no part."""
    return Snapshot(function).digests()[0]
