"""Seeded random layers, and the textbook recurrences under plain autodiff, which every kernel must match."""

import dataclasses
import functools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from harjax import kernels
from harjax.hardware.devices import Placement
from harjax.kernels import trial
from harjax.kernels.options import Extent, Options
from harjax.training.layout import Data, as_rows
from harjax.training.packing import pack
from harjax.training.program import Program, hyperparameters_of
from harjax.training.step import initial_state, train_steps
from tests.harjax import toys

# The axes of members that some seeds have.
STACKS = {4: (3,), 7: (2, 2)}


def textbook_lstm(kernel, bias, inputs, mask, dtype="float32"):
    def step(direction, state, now):
        joined = jnp.concatenate([now[0], state[0]], axis=1).astype(dtype)
        sums = jnp.matmul(joined, kernel[direction].astype(dtype), preferred_element_type=jnp.float32)
        i, f, g, o = jnp.split(sums + bias[direction][None], 4, axis=1)
        cell = jax.nn.sigmoid(f) * state[1] + jax.nn.sigmoid(i) * jnp.tanh(g)
        state = jnp.where(now[1], jax.nn.sigmoid(o) * jnp.tanh(cell), 0), jnp.where(now[1], cell, 0)
        return state, state[0]

    zeros = jnp.zeros((inputs.shape[1], bias.shape[1] // 4))
    steps = inputs, jnp.ones_like(inputs[..., :1], bool) if mask is None else mask
    outputs = [
        jax.lax.scan(functools.partial(step, direction), (zeros, zeros), steps, reverse=direction == 1)[1]
        for direction in range(len(bias))
    ]
    return jnp.concatenate(outputs, axis=-1)


def textbook_indrnn(recurrent, bias, inputs, centre, mask):
    def step(hidden, now):
        hidden = jax.nn.relu(now + bias[None] + recurrent[None] * hidden)
        return hidden, hidden

    outputs = jax.lax.scan(step, jnp.zeros_like(inputs[0]), inputs)[1]
    centred = (outputs - centre[None, None]) * (1 if mask is None else mask)
    return outputs, (centred.sum(axis=0), (centred**2).sum(axis=0))


def random_mask(random, stack, time, batch):
    lengths = random.integers(1, time + 1, (*stack, 1, batch, 1))
    return np.arange(time).reshape(*[1] * len(stack), -1, 1, 1) < lengths


def noise(random, *shape, size=1.0):
    return random.normal(0, size, shape).astype(np.float32)


def outputs_and_gradients(function, count, stack):
    """Differentiates `function` by its first `count` arguments, under a `vmap` for each axis of the stack."""

    def both(arguments, cotangent):
        outputs, backward = jax.vjp(lambda *first: function(*first, *arguments[count:]), *arguments[:count])
        return outputs, backward(cotangent)

    for _ in stack:
        both = jax.vmap(both)
    return jax.jit(both)


def assert_close(ours, expected, tolerance):
    """Compares each array to within a share of its largest value."""
    for own, other in zip(jax.tree.leaves(ours), jax.tree.leaves(expected), strict=True):
        assert own.dtype == other.dtype
        np.testing.assert_allclose(own, other, rtol=0, atol=tolerance * max(np.abs(other).max(), 1e-3))


@functools.cache
def lstm_case(seed, time, batch, units, stack):
    """Sizes are drawn within the limits. The seed also chooses the directions, the type and any padding."""
    random = np.random.default_rng(seed)
    time, batch, units, features = (random.integers(*limits) for limits in (time, batch, units, (1, 40)))
    directions, dtype = 1 + seed % 2, "bfloat16" if seed % 4 == 3 else "float32"
    arguments = (
        noise(random, *stack, directions, features + units, 4 * units, size=(features + units) ** -0.5),
        noise(random, *stack, directions, 4 * units),
        noise(random, *stack, time, batch, features),
        random_mask(random, stack, time, batch) if seed % 3 else None,
    )
    cotangent, count = noise(random, *stack, time, batch, directions * units), 2 if seed % 5 == 0 else 3
    reference = outputs_and_gradients(functools.partial(textbook_lstm, dtype=dtype), count, stack)
    return arguments, cotangent, count, dtype, reference(arguments, cotangent)


def check_lstm(kernel, seed, *, time=(1, 20), batch=(1, 70), units=(1, 40), stack=(), **options):
    arguments, cotangent, count, dtype, expected = lstm_case(seed, time, batch, units, stack)
    run = functools.partial(kernels.lstm, options=Options(kernel, dtype, **options))
    ours = outputs_and_gradients(run, count, stack)(arguments, cotangent)
    assert_close(ours, expected, 2e-5 if dtype == "float32" else 2e-2)
    if dtype == "bfloat16":  # It must really round as the reference does, which float32 would not.
        exact = outputs_and_gradients(textbook_lstm, count, stack)(arguments, cotangent)[0]
        assert np.abs(ours[0] - expected[0]).mean() < np.abs(exact - expected[0]).mean() / 4


def padded(array, axis, lengths, room):
    """Pads each run of an axis with zeros, to the length that `room` has for it."""
    parts = np.split(array, np.cumsum(lengths)[:-1], axis)
    widths = [
        [(0, (wide - own) * (n == axis % array.ndim)) for n in range(array.ndim)]
        for own, wide in zip(lengths, room, strict=True)
    ]
    return np.concatenate([np.pad(part, own) for part, own in zip(parts, widths, strict=True)], axis)


def textbook_stack(pooling, dtype, weights, biases, inputs, kept, mask):
    values = textbook_lstm(weights[0], biases[0], inputs, mask, dtype)
    for kernel, bias, factors in zip(weights[1:], biases[1:], kept, strict=True):
        values = textbook_lstm(kernel, bias, values * factors[None], mask, dtype)
    count, units = mask.sum(axis=0), biases[0].shape[1] // 4
    if pooling == "last":
        return jnp.hstack([values[count[:, 0] - 1, jnp.arange(len(count)), :units], values[0, :, units:]])
    return values.sum(axis=0) / (count if pooling == "mean" else 1)


@functools.cache
def stack_case(seed, time, batch, units):
    """Three members of drawn sizes: their padded arguments and cotangents, and their textbook results alone."""
    random = np.random.default_rng(seed)
    time, batch, width, features = (int(random.integers(*limits)) for limits in (time, batch, units, (1, 20)))
    directions, depth, pooling = 2 - seed % 3 // 2, 2 + seed % 2, ("mean", "last", "sum")[seed // 2 % 3]
    dtype, members = "bfloat16" if seed % 4 == 3 else "float32", []
    for own, layers in (
        (random.integers(1, width + 1), depth),
        (width, 1),
        (random.integers(1, 1 + width // 2), 2),
    ):
        reads = [[features], *[[own] * directions] * (layers - 1)]
        weights = [
            noise(random, directions, sum(n) + own, 4 * own, size=(sum(n) + own) ** -0.5) for n in reads
        ]
        biases, inputs = (
            [noise(random, directions, 4 * own) for _ in reads],
            noise(random, time, batch, features),
        )
        kept = [2 * np.float32(random.random((batch, directions * own)) < 0.5) for _ in reads[1:]]
        mask, cotangent = random_mask(random, (), time, batch), noise(random, batch, directions * own)
        reference = outputs_and_gradients(functools.partial(textbook_stack, pooling, dtype), 3, ())
        outputs, (d_weights, d_biases, d_inputs) = reference((weights, biases, inputs, kept, mask), cotangent)

        def wide(array, blocks, own=own):
            return padded(np.asarray(array), -1, [own] * blocks, [width] * blocks)

        def deep(arrays, *shape, count=depth):
            return arrays + [np.zeros(shape, np.float32)] * (count - len(arrays))

        def in_room(weights, biases, own=own, reads=reads):
            rooms = [[features], *[[width] * directions] * depth]
            kernels = [
                padded(wide(w, 4), 1, [*n, own], [*m, width])
                for w, n, m in zip(weights, reads, rooms, strict=False)
            ]
            upper = directions, (directions + 1) * width, 4 * width
            return deep(kernels, *upper), deep([wide(bias, 4) for bias in biases], directions, 4 * width)

        factors = deep([wide(each, directions) for each in kept], batch, directions * width, count=depth - 1)
        arguments = *in_room(weights, biases), inputs, factors, mask, Extent(np.int32(own), np.int32(layers))
        expected = wide(outputs, directions), (*in_room(d_weights, d_biases), d_inputs)
        members.append((arguments, wide(cotangent, directions), expected))
    return pooling, dtype, *jax.tree.map(lambda *leaves: np.stack(leaves), *members)


def check_padded_stack(kernel, seed, *, time=(1, 12), batch=(1, 70), units=(2, 40), **options):
    """Each member of a padded stack has the results of its network alone, and exactly zero for its padding."""
    pooling, dtype, arguments, cotangent, expected = stack_case(seed, time, batch, units)

    def run(weights, biases, inputs, kept, mask, extent):
        return kernels.lstm_stack(
            weights, biases, kept, inputs, mask, pooling, Options(kernel, dtype, **options), extent
        )

    ours = outputs_and_gradients(run, 3, (3,))(arguments, cotangent)
    assert_close(ours, expected, 3e-5 if dtype == "float32" else 3e-2)
    weights, d_weights = arguments[:2], ours[1][:2]
    for own, gradient in zip(*map(jax.tree.leaves, (weights, d_weights)), strict=True):
        assert not np.asarray(gradient)[own == 0].any()
    return ours


def check_narrowed_indrnn(kernel):
    """The check before first use draws each member's units, and holds the kernel against the scan."""
    layer = kernels.Layer("indrnn", 5, 7, 40, 40, 1, padded=True, narrowed=True)
    with mock.patch.object(trial, "_TIMINGS", 1):
        assert trial.Trial([layer], 4, Options(), jax.devices()[0]).measure(Options(kernel)).agrees


def check_indrnn(kernel, seed, *, stack=()):
    random = np.random.default_rng(seed)
    time, batch, units = random.integers(1, [20, 40, 40])
    arguments = (
        random.uniform(-1, 1, (*stack, units)).astype(np.float32),
        *(noise(random, *stack, *shape) for shape in [(units,), (time, batch, units), (units,)]),
        random_mask(random, stack, time, batch) if seed % 3 else None,
    )
    d_sums = tuple(noise(random, *stack, batch, units) for _ in range(2))
    cotangent = noise(random, *stack, time, batch, units), d_sums
    ours, expected = (
        outputs_and_gradients(function, 3, stack)(arguments, cotangent)
        for function in (functools.partial(kernels.indrnn, options=Options(kernel)), textbook_indrnn)
    )
    assert_close(ours, expected, 2e-5)


def check_training(kernel, model, spread, batch=16):
    """Takes two steps with four members on two devices, by the kernel and by the scan."""
    windows, small = toys.windows(subjects=[1]), {"layers": 1, "features": "all", "optimizer": "sgd"}
    config = toys.config(model=model, batch_size=batch, **small).resolved()
    program = Program.of(config, windows.schema)
    placement = Placement(tuple(jax.devices()[:2]), 2 if spread else 4, spread)
    hyperparameters = hyperparameters_of(config, 0, toys.CLASSES, windows.label)
    states = [initial_state(program, program.architecture.initial_weights([seed]), [0]) for seed in range(4)]
    plan = np.arange(2 * batch, dtype=np.int32).reshape(2, batch) % len(windows), np.full(2, 0.1, np.float32)
    own = placement.stack([(*pack((state, hyperparameters)), *plan) for state in states])
    data = Data(as_rows(program, windows.signal / 10, "cpu"), windows.label, None)
    shared = placement.replicate((data, np.int32(0), np.int32(2)))
    ours, expected = (
        placement.compile(train_steps, dataclasses.replace(program, options=Options(name)), 0)(own, shared)
        for name in (kernel, "scan")
    )
    assert_close(ours.optimizer, expected.optimizer, 1e-4)
