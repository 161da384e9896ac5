"""A stream together with what is known to be true of it."""

from typing import Any, NamedTuple

from oapca_jax.core import checks
from oapca_jax.errors import InputError


class Stream(NamedTuple):
    """A stream together with its truth, which the metrics of a study hold learners to.

    Attributes:
        xs: The observations that learners see, in shape (T, n) or (T, n, n). NaN marks a gap.
        bases: Each round's true subspace as orthonormal rows, in shape (T, rank, n). For problems
            other than PCA, the rows are the experts to leave out, the quiet direction, or the safe
            asset.
        clean: The observations before any damage, in the shape of `xs`.

    >>> xs, bases = oa.data.toy(jax.random.key(0), truth=True)
    >>> stream = oa.Stream(oa.data.damage(jax.random.key(1), xs, missing=0.2), bases, clean=xs)
    >>> oa.study({"grouse": oa.Grouse(2)}, stream, metrics=["clean_loss"]).metrics
    ['clean_loss']
    """

    xs: Any
    bases: Any = None
    clean: Any = None


def checked_stream(given: Any) -> Stream:
    """A `Stream`, a pair `(xs, bases)` or bare observations, as a `Stream` of arrays."""
    if not isinstance(given, Stream):
        given = Stream(*given) if _is_a_pair(given) else Stream(given)
    xs, bases, clean = checks.as_stream(given.xs), given.bases, given.clean
    if bases is not None:
        bases = checks.as_array("bases", bases)
        if bases.ndim != 3 or (len(bases), bases.shape[-1]) != (len(xs), xs.shape[-1]):
            raise InputError(
                f"bases must have shape ({len(xs)}, rank, {xs.shape[-1]}), got {bases.shape}"
            )
    if clean is not None and (clean := checks.as_array("clean", clean)).shape != xs.shape:
        raise InputError(f"clean must have the shape of xs, {xs.shape}, got {clean.shape}")
    return Stream(xs, bases, clean)


def _is_a_pair(given: Any) -> bool:
    """Two matrices of one shape are two observations."""
    shapes = [getattr(part, "shape", ()) for part in given] if type(given) in (tuple, list) else []
    if len(shapes) != 2 or len(shapes[0]) < 2:
        return False
    return shapes[0] != shapes[1] or len(shapes[0]) > 2
