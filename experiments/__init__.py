"""Scripts that make the figures and tables of the docs. Run one as `python -m experiments.NAME`."""
