"""The finished batches of one learner's runs, a file each, from which they can resume."""

import enum
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.geometry.native.choice import build_info
from oapca_jax.io.archives import read_archive, write_archive
from oapca_jax.io.description import with_defaults, without_classes
from oapca_jax.io.files import PathLike
from oapca_jax.io.fingerprint import toolchain
from oapca_jax.studies.plan import RunPlan

# These depend on the versions of Python, JAX and this library, as well as on the user's code.
_FINGERPRINTS = {"schedule or optimizer", "code", "metric functions"}
# The last bits of a generated stream depend on JAX's version and on the processor.
DATA = {"data", "stream function"}
_NOT_IN_VERSION_1 = {"stream function", "learner's numbers"}


class Recheck(enum.IntEnum):
    """How many finished runs of each program must come out the same, before any is used."""

    NONE = 0
    TWO = 1
    """Code runs on the host, and looks the same. It may call into a package that has changed."""
    BATCH = 2
    """The user's code looks the same, or left no record, but what runs it has changed."""
    ALL = 3
    """The user's code or data may have changed, and no fingerprint can say."""


class Journal:
    """`doubts` names the parts whose digests, being from another release, settle nothing."""

    def __init__(self, folder: PathLike, plan: RunPlan) -> None:
        self._folder, self._plan = Path(folder), plan
        self.doubts: set[str] = set()
        for path in (self._folder, *self._folder.parents):
            if path.is_file():
                raise InputError(f"{path} is a file: the checkpoint of a sweep is a folder")
        code = plan.snapshot()
        self._is_certain = code.is_certain
        self._origin: dict[str, Any] = {
            "toolchain": f"{toolchain()} {sys.implementation.cache_tag}",
            "round": build_info().get("instructions", "JAX"),
            "source": code.digests() if code.is_own else None,
        }

    def finished(self) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray], Recheck]]:
        """Yield the cells and the totals of each batch on the disk, and how far to trust them."""
        for path in sorted(self._folder.glob("batch-*.npz")):
            meta, totals = read_archive(path, "sweep batch")
            changed = set(self._changed(meta))
            is_comparable = all(meta.get(n) == self._origin[n] for n in ("toolchain", "round"))
            if changed and (is_comparable or changed - _FINGERPRINTS - DATA):
                raise self.refusal(changed if is_comparable else changed - _FINGERPRINTS)
            self.doubts |= changed
            recheck = Recheck.ALL if changed & DATA else self._recheck(meta, bool(changed))
            yield totals.pop("cells"), totals, recheck

    def refusal(self, changed: Iterable[str]) -> InputError:
        names = [name for name in self._plan.identity if name in changed]
        return InputError(
            f"{self._folder} holds a sweep that differs in its {' and '.join(names)}: "
            "restore those, or use another checkpoint folder"
        )

    def add(self, cells: np.ndarray, totals: dict[str, np.ndarray]) -> None:
        path, meta = self._folder / f"batch-{cells[0]:09}.npz", self._plan.identity | self._origin
        write_archive(path, "sweep batch", meta, {"cells": cells, **totals})

    def _changed(self, meta: dict[str, Any]) -> list[str]:
        stored = meta | {"learner": with_defaults(meta.get("learner"))}
        wanted = self._plan.identity
        if "toolchain" not in meta:
            wanted = without_classes({n: wanted[n] for n in wanted if n not in _NOT_IN_VERSION_1})
        # As text, in which NaN equals NaN.
        return [n for n, v in wanted.items() if json.dumps(stored.get(n, [])) != json.dumps(v)]

    def _recheck(self, meta: dict[str, Any], has_other_fingerprints: bool) -> Recheck:
        is_upgraded = meta.get("toolchain") != self._origin["toolchain"]
        is_unproved = is_upgraded or has_other_fingerprints
        if "source" in meta:
            (code, data), now = meta["source"] or (None, None), self._origin["source"] or [None] * 2
            is_data_same = data == now[1] and self._is_certain
            if code != now[0] or (not is_data_same and (is_unproved or self._plan.calls_host)):
                return Recheck.ALL
        if is_unproved:
            return Recheck.BATCH
        return Recheck.TWO if self._plan.calls_host else Recheck.NONE
