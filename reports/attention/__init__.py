"""The points under "What needs a look": plain sentences, the most serious first.

In: the `LineData` of each line and segment.
Out: a list of `Point`. A rule is a function in `change_rules` or `result_rules` that yields the
points of one line or segment, and `collect.points` lists the rules.
"""
