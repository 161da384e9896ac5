"""Online PCA and variance minimisation for streams that change, with checkable guarantees."""

from typing import TYPE_CHECKING

from oapca_jax._lazy import export_lazily

if TYPE_CHECKING:
    from oapca_jax._api import *  # noqa: F403

__version__ = "0.1.0"

export_lazily(__name__)
