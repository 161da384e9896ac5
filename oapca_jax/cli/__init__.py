"""The `oapca` command. Its modules import JAX only once a command runs, so help is immediate."""
