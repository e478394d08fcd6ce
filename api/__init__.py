"""Closes a non-life insurer's claim reserves every quarter."""
