"""The penalty seam: the nonsmooth term that λ1 multiplies."""
