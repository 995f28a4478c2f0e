"""This layer is the penalty seam, which has the nonsmooth term that λ1 multiplies."""
