"""Bornhuetter-Ferguson, Cape Cod and the credibility methods between them.

In: a triangle with premium or exposure, and perhaps prior loss ratios.
Out: a forecast that weights each origin's experience against a prior.
"""
