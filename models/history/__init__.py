"""A portfolio's own history: where it starts, and what reserve it supports.

In: a cube or a triangle, and a forecast of it.
Out: the data from a late start on, and the doubts about an implausible result.
"""
