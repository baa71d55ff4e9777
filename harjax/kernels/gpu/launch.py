"""Launches a Triton kernel from JAX."""

import inspect
import os
from typing import Any

import jax
import jax.numpy as jnp
import jax_triton
from jaxtyping import Array

from harjax.kernels.gpu import ptx
from harjax.kernels.options import Options


def launch(
    kernel: Any,
    grid: tuple[int, int],
    arguments: list[Array | int],
    shapes: list[tuple[int, ...]],
    options: Options,
    *,
    warps: int = 4,
    team: int = 1,
    **constants: Any,
) -> list[Array]:
    """Calls `kernel` with `arguments`, then with float32 results of the given shapes, which it returns.

    Each place of the grid is a cluster of `team` blocks, which follow each other along its first axis.
    """
    ptx.take_over()
    os.environ.setdefault("TRITON_DEFAULT_FP_FUSION", "1")  # Its default, which Triton 3.9 warns may change.
    # jax-triton 0.4 renamed this parameter.
    results = (
        "out_type" if "out_type" in inspect.signature(jax_triton.triton_call).parameters else "out_shape"
    )
    return list(
        jax_triton.triton_call(
            *arguments,
            kernel=kernel,
            **{results: [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]},
            grid=grid,
            num_warps=warps,
            num_ctas=team,
            # A step reads what the one before wrote, so the loop over time must never fetch ahead.
            num_stages=1,
            compute_capability=options.compute_capability,
            **constants,
        )
    )
