# This module is for the other kernels alone.
