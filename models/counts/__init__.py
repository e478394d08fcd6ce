"""Methods on triangles of claim counts.

In: a triangle with counts of reported or closed claims.
Out: a forecast of the number of claims, or of the amounts as that number times an average cost.
"""
