"""These tests need the `cuda` and `tpu` extras, and no chip. `make accelerators` runs them."""

import os

import jax

os.environ["JAX_PLATFORMS"] = "cpu"
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_numpy_rank_promotion", "raise")
