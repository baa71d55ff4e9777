"""Runs a custom module's convolutions over time by the CPU kernel, as the built-in networks do.

XLA's own convolution is several times slower to train on a CPU.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from flax import nnx
from jax import lax
from jaxtyping import Array

from harjax.kernels.cpu.convolution import convolution
from harjax.models.custom import current_pass


def adopt(module: nnx.Module) -> None:
    """Routes each `nnx.Conv` of a module through `_convolve`, unless its author has routed it elsewhere."""
    for _, layer in nnx.iter_modules(module):
        if isinstance(layer, nnx.Conv) and layer.conv_general_dilated is lax.conv_general_dilated:
            layer.conv_general_dilated = _convolve


def _convolve(inputs: Array, kernel: Array, strides: Sequence[int], padding: Any, **others: Any) -> Array:
    """Replaces `lax.conv_general_dilated` for the usual 1-D cases, and calls it for all others."""
    options = current_pass.options()._replace(dtype="float32")
    usual = kernel.ndim == 3 and others["feature_group_count"] == 1 and set(others["lhs_dilation"]) == {1}
    if not (options.kernel == "cpp" and usual and inputs.dtype == jnp.float32):
        return lax.conv_general_dilated(inputs, kernel, strides, padding, **others)
    (stride,), (dilation,), steps, taps = strides, others["rhs_dilation"], inputs.shape[1], len(kernel)
    reach = (taps - 1) * dilation + 1
    ((before, after),) = (
        lax.padtype_to_pads([steps], [reach], strides, padding) if isinstance(padding, str) else padding
    )
    count = (before + steps + after - reach) // stride + 1
    if count < 1 or min(before, after) < 0:
        return lax.conv_general_dilated(inputs, kernel, strides, padding, **others)
    matrix = kernel.reshape(-1, kernel.shape[2])
    if dilation == 1 and count <= -(-steps // stride):
        return convolution(matrix, inputs.swapaxes(0, 1), int(stride), int(before), options)[:count].swapaxes(
            0, 1
        )
    padded = jnp.pad(inputs, ((0, 0), (before, after), (0, 0)))
    patches = [padded[:, tap * dilation :: stride][:, :count] for tap in range(taps)]
    return jnp.concatenate(patches, axis=-1) @ matrix
