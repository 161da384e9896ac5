"""What a file records of the code that made it, and what that says of the code that is here now."""

import contextlib
import functools
import hashlib
import operator
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jax
import numpy as np

from oapca_jax.core.learner import Learner, defines, first_shapes, problem_of
from oapca_jax.core.programs import Listing, listing_of
from oapca_jax.core.snapshot import Snapshot
from oapca_jax.io.description import is_own


def code_record(learner: Learner[Any], n: int, dtype: np.dtype) -> dict[str, Any]:
    """The entries by which a checkpoint knows a user's class. A built-in learner needs none."""
    if not is_own(learner):
        return {}
    found, source = learner_listing(learner, n, dtype), _source(learner).digests()
    return {"code": found.digest, "reads": found.reads, "source": source, "toolchain": toolchain()}


def code_change(
    record: Mapping[str, Any], learner: Learner[Any], n: int, dtype: np.dtype
) -> str | None:
    """Words for a warning, unless the learner's code is known to be that of the record."""
    if "code" not in record:
        return None
    source = _source(learner)
    if source.is_certain and source.digests() == record.get("source"):
        return None
    found, name = learner_listing(learner, n, dtype), type(learner).__name__
    reads = tuple(record.get("reads", found.reads))
    if (found.digest, found.reads) == (record["code"], reads) and not found.callbacks:
        return None
    cause = "" if record["toolchain"] == toolchain() else ", or by another JAX or oapca_jax"
    return (
        f"was saved by other code than the {name} that is defined now{cause}: "
        "the state may not mean the same to it"
    )


def learner_listing(learner: Learner[Any], n: int, dtype: np.dtype) -> Listing:
    """The programs of a learner's code and static fields. Its numbers play no part."""
    problem = problem_of(learner)
    with jax.enable_x64(True):
        state, whole = first_shapes(learner, n, dtype), Listing(repr(problem), ())
        for ndim in (1, 2) if problem.takes_matrices else (1,):
            x = jax.ShapeDtypeStruct((n,) * ndim, dtype)
            # A variance learner need only take the kind of observation that its author gives it.
            with contextlib.suppress(*[TypeError, ValueError, IndexError] * problem.takes_matrices):
                found = listing_of(_everything, learner, state, x)
                whole = Listing(*map(operator.add, whole, found))
    return whole


@functools.cache
def toolchain() -> str:
    """A digest of all else that shapes a result. Fingerprints compare only where this agrees."""
    digest = hashlib.sha256(f"{jax.__version__} {jax.default_backend()}".encode())
    for path in sorted(Path(str(resources.files("oapca_jax"))).rglob("*")):
        if path.suffix in (".py", ".cc", ".h"):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _source(learner: Learner[Any]) -> Snapshot:
    return Snapshot(jax.tree.structure(learner))


def _everything(learner: Learner[Any], state: Any, x: Any) -> Any:
    shown = learner.components(state) if defines(learner, "components") else None  # type: ignore[attr-defined]
    scanned = learner.scan(state, x[None]) if defines(learner, "scan") else None
    return learner.init(x), learner.play(state, x, jax.random.key(0)), shown, scanned
