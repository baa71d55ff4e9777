"""The recurrences in plain JAX: the reference for the other kernels, their fallback, and what is exported."""
