"""Prefect flows: the order of the work, and nothing else."""

import runoff.tasks  # noqa: F401  Sets Prefect's environment before Prefect is imported.
