"""Calling NumPy from traced code, in float64 too."""

from typing import Any

import jax
import numpy as np
from jax import Array, lax

from oapca_jax.core import checks


def on_host(function: Any, like: Any, *arrays: Any) -> Any:
    """`pure_callback`, with floats passed as 32-bit words.

    XLA may call back on a thread of its own, where `with jax.enable_x64` does not hold, and JAX
    would then round the arguments and refuse the results.
    """

    def words_like(leaf: Any) -> Any:
        is_wide = leaf.dtype == np.float64
        return jax.ShapeDtypeStruct((*leaf.shape, 2), np.uint32) if is_wide else leaf

    def on_words(*words: Any) -> Any:
        given = (
            np.array(w).view(a.dtype).reshape(a.shape) for w, a in zip(words, sent, strict=True)
        )
        return jax.tree.map(
            lambda leaf, words: np.ravel(leaf).view(words.dtype).reshape(words.shape),
            function(*given),
            wanted,
        )

    def cast(array: Array, dtype: np.dtype) -> Array:
        return array if array.dtype == dtype else lax.bitcast_convert_type(array, dtype)

    floats = [checks.as_floats("normal_rows", array) for array in arrays]
    sent = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in floats]
    wanted = jax.tree.map(words_like, like)
    words = [cast(array, words_like(array).dtype) for array in floats]
    results = jax.pure_callback(on_words, wanted, *words, vmap_method="sequential")
    return jax.tree.map(lambda result, leaf: cast(result, leaf.dtype), results, like)
