"""What the segments of a line need of each other, between the cube and the booked result.

In: the staged cube, the settings, and the segments' reserves. Out: the wider claims that a fit
rests on, the method of a segment that cannot stand alone, and each segment's share of a judgement.
"""
