"""From lines to a series: a row for each time, oldest first, and a column for each tag."""

from oapca_jax.io.readers.series.arrange import arrange

__all__ = ["arrange"]
