"""A strided convolution over time as one call forward and one backward."""

import functools
from typing import NamedTuple

import jax
from jax import lax
from jax.custom_derivatives import CustomVJPPrimal
from jaxtyping import Array, Float

from harjax.kernels.cpu import library
from harjax.kernels.options import Options, Steps


class _Plan(NamedTuple):
    stride: int
    before: int
    bfloat16: bool


def convolution(
    kernel: Float[Array, "taps*features width"], inputs: Steps, stride: int, before: int, options: Options
) -> Steps:
    """Multiplies each patch by `kernel`. The first starts `before` steps ahead of the inputs, which are zero there."""
    return _convolution(_Plan(stride, before, options.dtype == "bfloat16"), kernel, inputs)


def _call(name: str, plan: _Plan, shapes: list[tuple[int, ...]], *arrays: Array) -> list[Array]:
    if plan.bfloat16:
        arrays = tuple(lax.reduce_precision(array, exponent_bits=8, mantissa_bits=7) for array in arrays)
    attributes = {"vectors": library.widest_vectors(), "stride": plan.stride, "before": plan.before}
    return library.call(f"convolution_{name}", shapes, *arrays, **attributes)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _convolution(plan: _Plan, kernel: Array, inputs: Steps) -> Steps:
    time, batch, _ = inputs.shape
    return _call("forward", plan, [(-(-time // plan.stride), batch, kernel.shape[1])], kernel, inputs)[0]


def _forward(plan: _Plan, kernel: CustomVJPPrimal, inputs: CustomVJPPrimal) -> tuple[Steps, tuple]:
    # A first layer's inputs are data, and need no gradient.
    saved = kernel.value, inputs.value, () if inputs.perturbed else None
    return _convolution(plan, kernel.value, inputs.value), saved


def _backward(plan: _Plan, saved: tuple, d_outputs: Steps) -> tuple:
    kernel, inputs, wanted = saved
    shapes = [kernel.shape, (0,) if wanted is None else inputs.shape]
    d_kernel, d_inputs = _call("backward", plan, shapes, kernel, inputs, d_outputs)
    return d_kernel, None if wanted is None else d_inputs


_convolution.defvjp(_forward, _backward, symbolic_zeros=True)
