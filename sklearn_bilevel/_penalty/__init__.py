"""Sparse penalties: the nonsmooth term that λ1 multiplies."""
