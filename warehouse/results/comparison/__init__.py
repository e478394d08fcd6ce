"""What a close is compared with: its prior close, one with another `split`, or booked figures.

In: the runs' manifests and tables. Out: each line's prior, or else pools, in which some closing
lines are added up against some opening lines.
"""
