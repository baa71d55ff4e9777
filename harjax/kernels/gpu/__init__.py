"""Kernels for NVIDIA GPUs: our own in Triton, and cuDNN for wide layers."""
