"""Triangle files, whatever their layout.

In: parsed tables of triangles, and the section [triangles].
Out: each line's cells and its `Triangle`, or a question on what the cells mean.
"""
