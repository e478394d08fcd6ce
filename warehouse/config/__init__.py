"""The settings and judgements of runoff.toml.

In: that file.
Out: validated settings, and each line's basis at a valuation date.
"""
