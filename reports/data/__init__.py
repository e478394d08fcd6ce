"""A line's data as the review shows them.

In: a line of a stored run, and what the actuary has chosen to see.
Out: its triangle of any measure and grain, and the tables of the claims behind a number.
"""
