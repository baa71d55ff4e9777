"""The BLSTM from Flax's `nn.RNN` under one `jax.jit`, written as its users would."""

from collections.abc import Callable
from typing import Any

import jax
import optax
from flax import linen as nn

from benchmarks.steps.shapes import CLASSES, Shape


class BLSTM(nn.Module):
    """Stacked bidirectional `nn.RNN`s, the mean over time, and a linear head."""

    layers: int
    units: int

    @nn.compact
    def __call__(self, values: Any) -> jax.Array:
        for _ in range(self.layers):
            forward, backward = (nn.RNN(nn.OptimizedLSTMCell(self.units)) for _ in range(2))
            values = nn.Bidirectional(forward, backward)(values)
        return nn.Dense(CLASSES)(values.mean(axis=1))


def prepare(shape: Shape) -> Callable[[], object]:
    """Returns a function that takes `shape.repeats` steps."""
    network, optimizer = BLSTM(shape.layers, shape.units), optax.adam(1e-3)
    signal, label = (list(jax.device_put(a.reshape(-1, shape.batch, *a.shape[1:]))) for a in shape.data())
    parameters = jax.jit(network.init)(jax.random.key(0), signal[0])
    start = parameters, optimizer.init(parameters)

    @jax.jit
    def step(state: Any, batch: jax.Array, target: jax.Array) -> Any:
        def loss(parameters: Any) -> jax.Array:
            return optax.softmax_cross_entropy_with_integer_labels(
                network.apply(parameters, batch), target
            ).mean()

        updates, moments = optimizer.update(jax.grad(loss)(state[0]), state[1])
        return optax.apply_updates(state[0], updates), moments

    def steps() -> object:
        state = start
        for batch, target in zip(signal, label, strict=True):
            state = step(state, batch, target)
        return jax.block_until_ready(state)

    return steps
