"""Digests that are the same in any process."""

import hashlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from oapca_jax.core import checks


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def array_digest(tree: Any) -> str:
    """A digest of the arrays in a pytree or an iterator of pytrees."""
    digest = hashlib.sha256()
    for part in tree if isinstance(tree, Iterator) else [tree]:
        for leaf in jax.tree.leaves(part):
            array = np.asarray(jax.random.key_data(leaf) if checks.is_key(leaf) else leaf)
            digest.update(f"{array.shape} {array.dtype}".encode())
            digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    return digest.hexdigest()
