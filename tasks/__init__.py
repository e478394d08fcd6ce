"""Prefect tasks: each is one step that reads, calls and writes."""
