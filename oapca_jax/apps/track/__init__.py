"""`oapca track`: following the components of a table of any length."""

from oapca_jax.apps.track.summary import residuals
from oapca_jax.apps.track.tracking import Progress, follow

__all__ = ["Progress", "follow", "residuals"]
