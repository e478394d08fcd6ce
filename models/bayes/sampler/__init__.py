"""The machinery that compiles and samples a PyMC model.

In: a model's definition and its data.
Out: posterior draws with their diagnostics, from machine code that is kept on disk.

`compiler` turns a PyMC model into machine code for triangles of any size, `cache` keeps that on
disk, `native` calls it and `sampling` runs nutpie on it. Only `compiler` and `integral` import PyMC
at the top, and a process that finds the cache needs neither.
"""
