"""Regret, measured and bounded. This runs on the host in float64, whatever JAX's settings."""
