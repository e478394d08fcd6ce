"""The methods of a segment that cannot stand alone: a thin one, an event, or the excess layer.

In: the segment's cube, and that of a wider set of claims. Out: a forecast. Both models are the
additive method of `additive.py`, and differ in their measure of volume.
"""
