"""Checks a kernel against the scan on a device, and times it."""

import functools
import time
from typing import Any

import jax
import numpy as np

from harjax import kernels
from harjax.kernels import Layer
from harjax.kernels.options import Options

_TIMINGS = 5


class DisagreementError(ArithmeticError):
    """A kernel's outputs or gradients are not the scan's."""


def _tolerance(layer: Layer, options: Options) -> float:
    """Returns the error allowed in each array, as a share of its norm."""
    if layer.operation == "indrnn":
        return 3e-3  # Rounding can switch a relu at the edge, which changes its gradient altogether.
    return 1e-3 if (options.dtype, options.precision) == ("float32", "highest") else 3e-2


def _arguments(layer: Layer, members: int) -> tuple[tuple, tuple, Any]:
    """Returns noise for a stack: the arguments that have gradients, the others, and the results' gradients."""
    random, (_, steps, batch, features, units, directions, padded, narrowed) = np.random.default_rng(0), layer
    used = random.integers(1, units + 1, members, np.int32) if narrowed else None
    in_use = np.arange(units) < (np.full(members, units) if used is None else used)[:, None]

    def noise(*shape: int, size: float = 1.0) -> np.ndarray:
        return size * random.standard_normal((members, *shape), np.float32)

    def of_units(*shape: int, size: float = 1.0) -> np.ndarray:
        """Its last axis is blocks of units, and is zero for those that are not in use."""
        kept = np.tile(in_use, shape[-1] // units)
        return noise(*shape, size=size) * np.expand_dims(kept, tuple(range(1, len(shape))))

    lengths = random.integers(1, steps + 1, (members, 1, batch, 1))
    mask = np.arange(steps).reshape(1, -1, 1, 1) < lengths if padded else None
    d_outputs = of_units(steps, batch, directions * units)
    if layer.operation == "indrnn":
        recurrent = random.random((members, units), np.float32)
        d_sums = of_units(batch, units), of_units(batch, units)
        learned = recurrent, of_units(units), of_units(steps, batch, units)
        return learned, (of_units(units), mask, used), (d_outputs, d_sums)
    kernel = of_units(directions, features + units, 4 * units, size=(features + units) ** -0.5)
    kernel[:, :, features:] *= in_use[:, None, :, None]
    return (kernel, of_units(directions, 4 * units), noise(steps, batch, features)), (mask, used), d_outputs


@functools.lru_cache(maxsize=4)
def _both_passes(operation: str, options: Options) -> Any:
    def run(learned: tuple, fixed: tuple, cotangent: Any) -> Any:
        *others, used = fixed
        outputs, backward = jax.vjp(
            lambda *first: getattr(kernels, operation)(*first, *others, options, used), *learned
        )
        return outputs, backward(cotangent)

    return jax.jit(jax.vmap(run))


def checked_seconds(layer: Layer, members: int, options: Options, device: jax.Device) -> float:
    """Returns the time of a forward and a backward pass of a stack.

    Raises:
        DisagreementError: If any result is further from the scan's than rounding explains.
    """
    arguments = jax.device_put(_arguments(layer, members), device)
    run = _both_passes(layer.operation, options)
    results = jax.tree.leaves(jax.device_get(run(*arguments)))
    if options.kernel != "scan":
        reference = _both_passes(layer.operation, options._replace(kernel="scan"))
        for ours, expected in zip(
            results, jax.tree.leaves(jax.device_get(reference(*arguments))), strict=True
        ):
            error = np.linalg.norm(ours - expected) / max(float(np.linalg.norm(expected)), 1e-6)
            if not error <= _tolerance(layer, options):
                raise DisagreementError(f"it differs from the scan by {error:.2g} of the result's size")
    seconds = []
    for _ in range(_TIMINGS):
        began = time.perf_counter()
        jax.block_until_ready(run(*arguments))
        seconds.append(time.perf_counter() - began)
    return min(seconds)
