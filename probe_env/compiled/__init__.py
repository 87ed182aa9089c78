"""What kernels are built from: decorators, array types, random numbers and arithmetic."""
