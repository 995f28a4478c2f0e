"""Fitting on many rows without copying them.

A *pass* reads the rows block by block, and gives a quadratic model of each split's losses. The
search runs on such a model, and further passes correct its result.
"""
