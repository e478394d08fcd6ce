"""The project folder and its audit trail.

In: finished loads and the tables of a run.
Out: the stored runs, the ledger that chains them, and SQL across them.
"""
