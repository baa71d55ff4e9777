"""Checks a kernel against the scan on a device, and times it."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax import kernels
from harjax.kernels import Layer
from harjax.kernels.options import Options

_TIMINGS = 5
# A first step, a last one, and one between them.
_LEAST_STEPS = 3


class Measured(NamedTuple):
    """The time of a forward and a backward pass, and the worst array's distance from the scan's, over its norm."""

    seconds: float
    error: float
    allowed: float

    @property
    def agrees(self) -> bool:
        return self.error <= self.allowed


class Trial:
    """Noise on a device for a stack's layers, and what the scan makes of it. All the layers are one program."""

    def __init__(self, layers: Sequence[Layer], members: int, options: Options, device: jax.Device) -> None:
        self._layers = tuple(layers)
        self._given = jax.device_put([arguments(layer, members) for layer in layers], device)
        self._expected, self.scan_seconds = self._run(
            options._replace(kernel="scan", compute_capability=None)
        )

    def measure(self, options: Options) -> Measured:
        """Runs a kernel on the same noise."""
        results, seconds = self._run(options)
        each = [
            Measured(seconds, _distance(ours, expected), _tolerance(layer, options))
            for layer, *both in zip(self._layers, results, self._expected, strict=True)
            for ours, expected in zip(*map(jax.tree.leaves, both), strict=True)
        ]
        return max(each, key=lambda measured: measured.error / measured.allowed)

    def _run(self, options: Options) -> tuple[list, float]:
        run = program(self._layers, options)
        results, seconds = jax.device_get(run(self._given)), []
        for _ in range(_TIMINGS):
            began = time.perf_counter()
            jax.block_until_ready(run(self._given))
            seconds.append(time.perf_counter() - began)
        return results, min(seconds)


def sample_of(layers: Sequence[Layer]) -> list[Layer]:
    """Returns each distinct layer with a quarter of its steps, so that a trial takes less memory than training."""
    return [
        layer._replace(time=max(min(layer.time, _LEAST_STEPS), layer.time // 4))
        for layer in dict.fromkeys(layers)
    ]


def _distance(ours: np.ndarray, expected: np.ndarray) -> float:
    error = float(np.linalg.norm(ours - expected)) / max(float(np.linalg.norm(expected)), 1e-6)
    return np.inf if np.isnan(error) else error


def _tolerance(layer: Layer, options: Options) -> float:
    """Returns the error allowed in each array, as a share of its norm."""
    if layer.operation == "indrnn":
        return 3e-3  # Rounding can switch a relu at the edge, which changes its gradient altogether.
    return 3e-2 if options.rough else 1e-3


def arguments(layer: Layer, members: int) -> tuple[tuple, tuple, Any]:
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
def program(layers: tuple[Layer, ...], options: Options) -> jax.stages.Wrapped:
    """Returns the function from each layer's `arguments` to its outputs and gradients."""

    def kernel_trial(given: list[tuple]) -> list:
        return [
            _both_passes(layer.operation, options)(*own) for layer, own in zip(layers, given, strict=True)
        ]

    return jax.jit(kernel_trial)


def _both_passes(operation: str, options: Options) -> Callable[..., Any]:
    def run(learned: tuple, fixed: tuple, cotangent: Any) -> Any:
        *others, used = fixed
        outputs, backward = jax.vjp(
            lambda *first: getattr(kernels, operation)(*first, *others, options, used), *learned
        )
        return outputs, backward(cotangent)

    return jax.vmap(run)
