"""Launches a Triton kernel from JAX."""

import inspect
import os
import sys
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jax_triton
from jaxtyping import Array

from harjax.kernels.options import Options


def _use_jaxs_assembler() -> None:
    """Triton writes PTX as new as its own assembler takes, and JAX's, which assembles it at launch, may be older."""
    for folder in sys.path:
        if (assembler := Path(folder, "nvidia/cuda_nvcc/bin/ptxas")).is_file():
            for variable in ("TRITON_PTXAS_PATH", "TRITON_PTXAS_BLACKWELL_PATH"):
                os.environ.setdefault(variable, str(assembler))


def launch(
    kernel: Any,
    grid: tuple[int, ...],
    arrays: list[Array],
    shapes: list[tuple[int, ...]],
    options: Options,
    **constants: Any,
) -> list[Array]:
    """Calls `kernel` with pointers to `arrays`, then to float32 results of the given shapes, which it returns."""
    _use_jaxs_assembler()
    os.environ.setdefault("TRITON_DEFAULT_FP_FUSION", "1")  # Its default, which Triton 3.9 warns may change.
    # jax-triton 0.4 renamed this parameter.
    results = (
        "out_type" if "out_type" in inspect.signature(jax_triton.triton_call).parameters else "out_shape"
    )
    return list(
        jax_triton.triton_call(
            *arrays,
            kernel=kernel,
            **{results: [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]},
            grid=grid,
            # A step reads what the one before wrote, so the loop over time must never fetch ahead.
            num_stages=1,
            compute_capability=options.compute_capability,
            **constants,
        )
    )
