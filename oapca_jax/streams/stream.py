"""A stream together with what is known to be true of it."""

from typing import Any, NamedTuple


class Stream(NamedTuple):
    """What learners see, and what the metrics of a study hold them to.

    Attributes:
        xs: The observations, one a round. NaN marks a gap.
        bases: Each round's true subspace as orthonormal rows, in shape (rounds, rank, n).
        clean: The observations before any damage, in the shape of `xs`.
    """

    xs: Any
    bases: Any = None
    clean: Any = None
