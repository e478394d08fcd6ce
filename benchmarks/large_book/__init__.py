"""The files that volume.py times, and how it times them.

In: a number of rows, and a shape or a spelling. Out: CSV files in `extracts.CACHE`, and the seconds
and the peak memory of a process that reads them.

Only the child processes import runoff: on Linux a child's peak memory starts at its parent's.
"""
