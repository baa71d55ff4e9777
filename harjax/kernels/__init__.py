"""The recurrences: a reference scan, and a fused form for each backend. `Options.kernel` says which runs."""

import importlib
from typing import Any

from jaxtyping import Array, Float

from harjax.kernels.options import Mask, Options

# Imported on use, since most need a package or a chip that most machines lack.
_MODULES = {
    "lstm": {"scan": "scan.lstm", "cpp": "cpu.lstm"},
}


def _implementation(operation: str, kernel: str) -> Any:
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[operation][kernel]}"), operation)


def lstm(
    kernel: Float[Array, "directions features+units 4*units"],
    bias: Float[Array, "directions 4*units"],
    inputs: Float[Array, "time batch features"],
    mask: Mask,
    options: Options,
) -> Float[Array, "time batch directions*units"]:
    """Runs an LSTM from a zero state, and any second direction in reverse. Returns the output at every step.

        i, f, g, o = split([x, h] @ kernel + bias)
        c = sigmoid(f) c + sigmoid(i) tanh(g)
        h = sigmoid(o) tanh(c)

    Where `mask` is false the state and output are zero, so padding at the end affects neither direction.
    Sums and the state are float32, whatever the type of the products' operands.
    """
    return _implementation("lstm", options.kernel)(kernel, bias, inputs, mask, options)
