"""One member's training steps and predictions, as pure functions for `Placement.compile` to map."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, Int

from harjax import kernels
from harjax.hardware.devices import own_share
from harjax.models.architecture import Classifier, Weights
from harjax.models.layers import Mode
from harjax.training import layout, optimizer
from harjax.training.layout import Data
from harjax.training.objectives import Batch
from harjax.training.packing import pack, unpack
from harjax.training.program import Hyperparameters, Program

# Marks an empty place in a batch.
NO_WINDOW = -1


class State(NamedTuple):
    """All that a step changes. `totals` sums the epoch's loss, correct answers and windows.

    On the host its arrays are in dictionaries, by name. On the devices, these and the hyperparameters' are packed.
    """

    weights: Weights
    optimizer: Any
    key: Any
    totals: Any


def initial_state(program: Program, weights: Weights, seed: list[int]) -> State:
    """Returns the state before the first step, on the host."""
    key = np.random.SeedSequence(seed).generate_state(2)
    return State(weights, optimizer.initial(program, weights.parameters), key, np.zeros(3, np.float32))


def _inputs(
    program: Program, data: Data, rows: Array, column: Array, keys: Array | None
) -> tuple[Array, Any]:
    length = None if data.length is None else data.length[rows]
    values = layout.read(program, data, rows, column)
    if program.precomputed:
        return values, length
    signal, schema = values, program.architecture.schema
    if keys is not None and program.augmentation:
        real = jnp.full(len(rows), schema.window) if length is None else length
        signal = jax.vmap(functools.partial(program.augmentation, schema=schema))(keys, signal, real)
    return program.architecture.features(signal, length, column), length


def _step(
    program: Program,
    axis: str | None,
    state: State,
    hyperparameters: Hyperparameters,
    data: Data,
    batch: Array,
    rate: Array,
) -> State:
    count = jnp.sum(batch != NO_WINDOW, dtype=jnp.float32)
    rows, places = own_share(batch, axis), own_share(jnp.arange(len(batch)), axis)
    weight = (rows != NO_WINDOW).astype(jnp.float32)
    rows = jnp.maximum(rows, 0)
    next_key, key = jax.random.split(kernels.random_key(state.key, program.options))
    # A window's randomness follows from its place in the batch, so any number of devices draws the same.
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, places)
    augmentation_keys = jax.vmap(jax.random.fold_in, (0, None))(keys, 0)
    inputs, length = _inputs(program, data, rows, hyperparameters.column, augmentation_keys)
    total = kernels.sum_over(axis, state.weights.parameters.size, program.options)
    normed = None if program.fixed_statistics else weight
    mode = Mode(
        keys,
        hyperparameters.dropout,
        normed,
        program.batch_size,
        total,
        program.options,
        hyperparameters.extent,
    )
    batch_info = Batch(data.label[rows], hyperparameters, batch != NO_WINDOW, places, total)
    weights = unpack(state.weights, program.architecture.blank)

    def mean_loss(parameters: dict) -> tuple[Array, tuple[Array, dict]]:
        used = parameters | {name: lax.stop_gradient(parameters[name]) for name in sorted(program.frozen)}
        outputs, statistics = program.architecture.apply(
            weights._replace(parameters=used), inputs, length, mode, Classifier.by_branch
        )
        losses, right = program.objective(outputs, batch_info)
        totals = jnp.stack([jnp.sum(weight * losses), jnp.sum(weight, where=right), weight.sum()])
        return totals[0] / jnp.maximum(count, 1), (totals, statistics)

    gradients, (totals, statistics) = jax.grad(mean_loss, has_aux=True)(weights.parameters)
    gradient, statistics = pack((gradients, statistics), jnp)
    gradient, totals = total((gradient, totals))
    parameters, moments = optimizer.update(
        program, hyperparameters, rate, gradient, state.optimizer, state.weights.parameters
    )
    stepped = State(
        Weights(parameters, statistics), moments, jax.random.key_data(next_key), state.totals + totals
    )
    # A member with a shorter epoch than its neighbours', or none left, sits the step out.
    return optax.tree.where(count > 0, stepped, state)


def train_steps(
    program: Program,
    axis: str | None,
    member: tuple[State, Hyperparameters, Int[Array, "steps batch"], Float[Array, " steps"]],
    shared: tuple[Data, Int[Array, ""], Int[Array, ""]],
) -> State:
    """Takes the steps from `start` to `stop` of a plan: the rows and the rate of each step.

    The bounds are data, so the host can look in as often as it likes without changing any result.
    """
    (state, hyperparameters, batches, rates), (data, start, stop) = member, shared

    def step(index: Array, state: State) -> State:
        return _step(program, axis, state, hyperparameters, data, batches[index], rates[index])

    return lax.fori_loop(start, stop, step, state)


def predict_steps(
    program: Program,
    axis: str | None,
    member: tuple[Weights, Hyperparameters, Int[Array, "steps batch"]],
    shared: tuple[Data, Int[Array, ""]],
) -> tuple[Float[Array, "steps batch classes"], Float[Array, "steps batch"]]:
    """Returns the probabilities and losses of the first `stop` batches, and zeros after them."""
    (weights, hyperparameters, batches), (data, stop) = member, shared

    def step(index: Array, outputs: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = jnp.maximum(own_share(batches[index], axis), 0)
        logits, _ = program.architecture.apply(
            weights,
            *_inputs(program, data, rows, hyperparameters.column, None),
            Mode(options=program.options, extent=hyperparameters.extent),
        )
        losses, _ = program.objective(logits[None], Batch(data.label[rows], hyperparameters))
        return outputs[0].at[index].set(jax.nn.softmax(logits)), outputs[1].at[index].set(losses)

    shape = len(batches), len(own_share(batches[0], axis))
    outputs = lax.fori_loop(
        0, stop, step, (jnp.zeros((*shape, len(hyperparameters.class_weights))), jnp.zeros(shape))
    )
    return outputs if axis is None else lax.all_gather(outputs, axis, axis=1, tiled=True)
