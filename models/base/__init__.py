"""What every model is, and the rules that all keep.

In: a model's own projection of a triangle.
Out: a forecast with its tail, its cash flows and its warnings.
"""
