"""The machinery that compiles and samples a PyMC model.

In: a model's definition and its data.
Out: posterior draws with their diagnostics, from machine code that is kept on disk.

`compiler` turns a PyMC model into machine code for triangles of any size, `cache` keeps that on
disk and `native` calls it. `nuts` or `hmc` draws `chains` from it, which `convergence` judges.
A `kernel`, such as `integral`, is a part of a density written as loops, and `leapfrog` is the loop
of `hmc`. Only a process that compiles imports those, `compiler` and PyMC.
"""
