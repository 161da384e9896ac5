"""`oapca portfolio`: from a table of quotes to weights, and how they fared."""

from oapca_jax.apps.portfolio.weights import Kind, Portfolio, find_portfolio

__all__ = ["Kind", "Portfolio", "find_portfolio"]
