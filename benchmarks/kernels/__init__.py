"""What the accelerators' kernels should cost, estimated from their machine code."""
