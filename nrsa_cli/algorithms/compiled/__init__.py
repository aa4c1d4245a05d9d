"""What all kernels share: compilation, vector operations and random numbers."""
