"""Whether the JAX round is still the one that the kernel restates.

Someone who edits that round must get the new code's results, so the kernel then stands aside.
"""

import functools
import hashlib
import importlib
import inspect
import re
import types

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
DIGEST = "9afd2ea17adf10b3"
"""Of those modules as the kernel restates them. See docs/native.md before you change it."""


def why_outdated() -> str | None:
    digest = hashlib.sha256()
    for name in MODULES:
        module = importlib.import_module(f"oapca_jax.{name}")
        values = vars(module)
        if any(map(_is_patched, values.values())):
            return f"a function of {module.__name__} has been replaced"
        constants = [
            v for key, v in values.items() if key.isupper() and type(v) in (int, float, tuple)
        ]
        try:
            digest.update(f"{_code_of(inspect.getsource(module))}{constants}".encode())
        except OSError:
            return f"the source of {module.__name__} is missing, so it may have been edited"
    if (found := digest.hexdigest()[:16]) != DIGEST:
        return f"the JAX round has been edited, and its digest is now {found}"
    return None


@functools.lru_cache(2 * len(MODULES))
def _code_of(source: str) -> str:
    return re.sub(r'(?s)""".*?"""|#[^\n]*|\s+', "", source)


def _is_patched(value: object) -> bool:
    """Whether a function, or a method of one of our classes, is a user's."""
    is_ours = isinstance(value, type) and value.__module__.startswith("oapca_jax.")
    # The underscored methods of a named tuple or a dataclass are made by `exec`.
    members = [v for key, v in vars(value).items() if key[0] != "_"] if is_ours else [value]
    return any(
        isinstance(one, types.FunctionType) and author_of(one) is Author.USER for one in members
    )
