# Its functions are for the other kernels alone.
