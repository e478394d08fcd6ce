"""A seeded simulator of individual claims, for the demo, the tests and the benchmarks.

In: the parameters of a line of business (`claims.Line`), its accident years and a seed.
Out: claim extracts or a cube at any date, and the true RBNS and IBNR to compare estimates with.
"""
