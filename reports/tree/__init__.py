"""A book with segments, as the report shows it: lines of business, branches, and segments.

In: the `LineData` of each segment.
Out: their sums, which read like any line (`line_sum`), the nested rows of a table (`nesting`), the
results by each dimension (`dimensions`), and what a line's segments have in common (`repeats`).
"""
