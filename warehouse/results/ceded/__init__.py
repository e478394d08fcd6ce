"""What the treaties take of each result, and the range of what is left.

In: the table `layers` and the single claims in the claims' database, and the fits' gross tables.
Out: the layers' part of each fit by origin, each fit's net range, and the ceded triangles.
"""
