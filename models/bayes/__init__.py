"""Bayesian triangle models in PyMC.

`model` is the shape they share. `compiler` turns a PyMC model into machine code for triangles of
any size, `cache` keeps that on disk, `native` calls it and `sampling` runs nutpie on it. Only
`compiler` and `integral` import PyMC at the top, and a process that finds the cache needs neither.
"""
