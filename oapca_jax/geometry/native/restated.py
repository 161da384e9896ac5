"""Whether the JAX round is still the one that the kernel restates.

Someone who edits that round must get the new code's results, so the kernel then stands aside.
"""

import hashlib
import importlib
import re
import types
from typing import Any

from oapca_jax.core.authorship import Author, author_of

MODULES = (
    "core.count",
    "geometry.lowering",
    "geometry.rotations",
    "geometry.secular",
    "geometry.spectrum",
    "geometry.weights",
    "learners.auto.auto_pca",
    "learners.auto.pool",
    "learners.baselines.follow_the_leader",
    "learners.paper.adaptive_pca",
    "learners.parts.potential_bound",
    "learners.parts.scale",
    "learners.tracking.means",
    "learners.tracking.moments",
    "learners.tracking.tracker",
)
DIGEST = "49ca81e1a825d7ae"
"""Of those modules as the kernel restates them. See docs/native.md before you change it."""

_PROSE = re.compile(r'""".*?"""|#[^\n]*|\s+', re.DOTALL)


def why_outdated() -> str | None:
    digest = hashlib.sha256()
    for name in MODULES:
        module: Any = importlib.import_module(f"oapca_jax.{name}")
        values = vars(module)
        if any(map(_is_patched, values.values())):
            return f"a function of {module.__name__} has been replaced"
        constants = [
            v for key, v in values.items() if key.isupper() and type(v) in (int, float, tuple)
        ]
        source = module.__loader__.get_source(module.__name__) or ""
        digest.update(f"{_PROSE.sub('', source)}{constants}".encode())
    if (found := digest.hexdigest()[:16]) != DIGEST:
        return f"the JAX round has been edited, and its digest is now {found}"
    return None


def _is_patched(value: object) -> bool:
    """Whether a function, or a method of one of our classes, is a user's."""
    is_ours = isinstance(value, type) and value.__module__.startswith("oapca_jax.")
    # The underscored methods of a named tuple or a dataclass are made by `exec`.
    members = [v for key, v in vars(value).items() if key[0] != "_"] if is_ours else [value]
    return any(
        isinstance(one, types.FunctionType) and author_of(one) is Author.USER for one in members
    )
