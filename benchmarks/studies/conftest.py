"""Long simulations and sweeps, run by `pytest benchmarks/studies` with the suite's fixtures."""

from conftest import *  # noqa: F403 (tests/conftest.py)
