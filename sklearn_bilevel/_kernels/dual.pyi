# Its one function is for the other kernels alone.
