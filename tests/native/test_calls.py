"""What the kernel refuses, and that it is there to be tested."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.geometry.native.library import Rule, play_natively
from tests.native.forms import needs_kernel


@pytest.mark.skipif(os.environ.get("OAPCA_NATIVE") == "0", reason="the kernel is turned off")
def test_the_kernel_is_in_use():
    assert oa.build_info()["native"], oa.build_info()["why"]


@needs_kernel
@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"values": np.zeros(4)}, "one value more"),
        ({"rows": np.zeros((3, 5))}, "wrong shape"),
        ({"unit": np.ones(2)}, "wrong shape"),
        ({"count": 0.0}, "wrong dtype"),
        ({"sizes": (4, 3)}, "k <= rank"),
        ({"sizes": (2, 1)}, "rank < n"),
        ({"made": [bool, float]}, "result is missing"),
        ({"made": [bool, float, float, float]}, "too many buffers"),
        ({"rule": 9}, "rule is unknown"),
    ],
)
def test_the_kernel_refuses_buffers_that_do_not_fit(changed, message):
    def play(values, rows, count, unit, sizes, made, rule):
        state = jnp.eye(2, 4), values, count, unit
        return jax.block_until_ready(play_natively(rule, sizes, state, (rows, 1.0), made))

    right = {"values": np.zeros(3), "rows": np.ones((3, 4)), "count": 0, "unit": 1.0}
    right |= {"sizes": (4, 1), "made": [bool, float, float], "rule": Rule.FOLLOW_THE_LEADER}
    play(**right)
    with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match=message):
        play(**right | changed)
