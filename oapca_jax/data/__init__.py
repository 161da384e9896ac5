"""Streams: synthetic ones, adversaries, named data sets and the user's files."""

from typing import TYPE_CHECKING

from oapca_jax._lazy import export_lazily

if TYPE_CHECKING:
    from oapca_jax.data._api import *  # noqa: F403

export_lazily(__name__)
