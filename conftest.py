"""Settings for the tests and the doctests."""

import os

# Small matrices gain nothing from BLAS threads, and parallel test workers would fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import pytest
from hypothesis import settings

import oapca_jax as oa
from oapca_jax.core.compiling import TUNED_JAXLIB

# Where the compiler is asked to do less, its quicker emitters also serve calls under `vmap`.
if os.environ.get("JAX_DISABLE_MOST_OPTIMIZATIONS") and jaxlib.__version__ == TUNED_JAXLIB:
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _setting_of_examples(request: pytest.FixtureRequest, doctest_namespace: dict) -> None:
    """Give a docstring's example the imports of docs/reference/index.md, and an empty folder."""
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(jax=jax, jnp=jnp, np=np, oa=oa)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
