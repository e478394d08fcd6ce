"""Compares a close with earlier figures that have other lines or origins than its own.

They are those of a close with another `split`, or were booked before runoff. In come the runs'
manifests and tables. Out go pools: some closing lines against some opening lines, added up.
"""
