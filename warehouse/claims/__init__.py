"""From a number to the claims behind it.

In: a stored run, with its loads and settings.
Out: the claims that moved a cell, an origin's open claims, their run-off, and a claim's history.
"""
