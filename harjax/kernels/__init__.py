"""The recurrences: a reference scan, and a fused form for each backend. `Options.kernel` says which runs."""

import contextlib
import contextvars
import importlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from harjax.kernels.cpu import lstm as cpu_lstm, sums
from harjax.kernels.cpu.threefry import THREEFRY
from harjax.kernels.options import Extent, Mask, Options, Steps, Sums
from harjax.kernels.pooling import pool

# Imported on use, since most need a package or a chip that most machines lack.
_MODULES = {
    "lstm": {
        "scan": "scan.lstm",
        "cpp": "cpu.lstm",
        "triton": "gpu.lstm",
        "cudnn": "gpu.cudnn",
        "pallas": "tpu.lstm",
    },
    "indrnn": {"scan": "scan.indrnn", "cpp": "scan.indrnn", "triton": "gpu.indrnn", "pallas": "tpu.indrnn"},
}


class Layer(NamedTuple):
    """One call of a recurrence, by its sizes. It is `padded` if it has a mask, and `narrowed` if its units are data."""

    operation: str
    time: int
    batch: int
    features: int
    units: int
    directions: int
    padded: bool
    narrowed: bool = False


_layers: contextvars.ContextVar[list[Layer] | None] = contextvars.ContextVar("layers", default=None)
_as_operators = contextvars.ContextVar("as_operators", default=False)


@contextlib.contextmanager
def listing_layers() -> Iterator[list[Layer]]:
    """Yields a list that gains each recurrence traced within."""
    layers: list[Layer] = []
    token = _layers.set(layers)
    try:
        yield layers
    finally:
        _layers.reset(token)


@contextlib.contextmanager
def as_operators() -> Iterator[None]:
    """Traces each recurrence within in the form that an exporter recognises, whichever kernel is asked for."""
    token = _as_operators.set(True)
    try:
        yield
    finally:
        _as_operators.reset(token)


def offers(kernel: str, operation: str) -> bool:
    """Whether a kernel has a form of `lstm` or `indrnn`."""
    return kernel in _MODULES[operation]


def random_key(data: Array, options: Options) -> Array:
    """Wraps the bits of a key. Every kernel draws the same numbers from it, and the CPU's compiles them sooner."""
    return jax.random.wrap_key_data(data, impl=THREEFRY if options.kernel == "cpp" else "threefry2x32")


def sum_over(axis: str | None, parameter_count: int, options: Options) -> Callable[[Any], Any]:
    """Returns the function by which one step takes all its sums over the devices that share a batch."""
    if axis is None:
        return lambda tree: tree
    if options.kernel == "cpp" and sums.suit(parameter_count, axis):
        places = itertools.count()
        return lambda tree: sums.psum(tree, axis, next(places))
    return lambda tree: jax.lax.psum(tree, axis)


def _run(layer: Layer, options: Options, units: Array | None, *arrays: Any) -> Any:
    if (layers := _layers.get()) is not None:
        layers.append(layer)
    name = "operators" if _as_operators.get() else _MODULES[layer.operation][options.kernel]
    module = importlib.import_module(f"{__name__}.{name}")
    return getattr(module, layer.operation)(*arrays, options, units)


def lstm(
    kernel: Float[Array, "directions features+units 4*units"],
    bias: Float[Array, "directions 4*units"],
    inputs: Float[Array, "time batch features"],
    mask: Mask,
    options: Options,
    units: Array | None = None,
) -> Float[Array, "time batch directions*units"]:
    """Runs an LSTM from a zero state, and any second direction in reverse. Returns the output at every step.

        i, f, g, o = split([x, h] @ kernel + bias)
        c = sigmoid(f) c + sigmoid(i) tanh(g)
        h = sigmoid(o) tanh(c)

    Where `mask` is false the state and output are zero, so padding at the end affects neither direction.
    Sums and the state are float32, whatever the type of the products' operands.
    If only the first `units` of each gate and direction are in use, the others' weights must be zero.
    """
    time, batch, features = inputs.shape
    layer = Layer(
        "lstm", time, batch, features, bias.shape[1] // 4, len(bias), mask is not None, units is not None
    )
    return _run(layer, options, units, kernel, bias, inputs, mask)


def lstm_stack(
    kernels: Sequence[Array],
    biases: Sequence[Array],
    kept: Sequence[Float[Array, "batch directions*units"]],
    inputs: Steps,
    mask: Mask,
    pooling: str,
    options: Options,
    extent: Extent | None = None,
) -> Float[Array, "batch directions*units"]:
    """Runs LSTM layers, each on the outputs of the one below, and pools the last one's.

    `kept` is empty, or has what dropout multiplies the outputs of each layer but the last by.
    """
    if options.kernel == "cpp" and not _as_operators.get():
        return cpu_lstm.lstm_stack(kernels, biases, kept, inputs, mask, pooling, options, extent)
    values = lstm(kernels[0], biases[0], inputs, mask, options, extent.units if extent else None)
    for layer in range(1, len(kernels)):
        below = values * kept[layer - 1][None] if kept else values
        above = lstm(
            kernels[layer], biases[layer], below, mask, options, extent.units_in(layer) if extent else None
        )
        values = jnp.where(layer < extent.layers, above, values) if extent else above
    return pool(values, mask, pooling, len(biases[0]))


def indrnn(
    recurrent: Float[Array, " units"],
    bias: Float[Array, " units"],
    inputs: Steps,
    centre: Float[Array, " units"],
    mask: Mask,
    options: Options,
    units: Array | None = None,
) -> tuple[Steps, Sums]:
    """Returns `h = relu(a + b + u ⊙ h)` at every step from a zero state, and the sums that batch norm needs.

    They are taken over the real steps about `centre`, which is a running statistic and gets no gradient.
    If only the first `units` are in use, the others' weights and inputs must be zero.
    """
    time, batch, width = inputs.shape
    layer = Layer("indrnn", time, batch, width, width, 1, mask is not None, units is not None)
    return _run(layer, options, units, recurrent, bias, inputs, centre, mask)
