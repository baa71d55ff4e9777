import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from harjax.kernels.cpu import batch_norm
from tests.harjax.kernels import cases
from tests.sampling import sampled


def textbook(recurs, weights, bias, inputs, mask, counts, kept):
    recurrent, scale, shift, *running = weights
    hidden = (
        cases.textbook_indrnn(recurrent, bias, inputs, 0 * bias, None)[0]
        if recurs
        else inputs + bias[None, None]
    )
    mean, variance = statistics = running = jax.lax.stop_gradient(jnp.stack(running))
    if counts is not None:
        counted = mask & (counts > 0)[None, :, None]
        mean, variance = hidden.mean((0, 1), where=counted), hidden.var((0, 1), where=counted)
        statistics = running + 0.1 * counts.sum() / 50 * (jnp.stack([mean, variance]) - running)
    normed = (hidden - mean[None, None]) * (scale * jax.lax.rsqrt(variance + 1e-5))[None, None] + shift[
        None, None
    ]
    return (normed if recurs else jax.nn.relu(normed)) * kept[None], jax.lax.stop_gradient(statistics)


@pytest.mark.parametrize("seed", sampled(range(8), [0, 1, 3]))
def test_the_cpu_kernel_matches_autodiff_and_leaves_padding_zero(vectors, seed):
    random = np.random.default_rng(seed)
    time, batch, width = random.integers([3, 4, 20], [12, 40, 60])
    units = random.integers(1, width + 1, 2)
    in_use = np.arange(width) < units[:, None]
    weights = np.float32(random.uniform(0.2, 1, (2, 5, width)) * in_use[:, None])
    inputs, d_outputs = (cases.noise(random, 2, time, batch, width) * in_use[:, None, None] for _ in range(2))
    counts = None if seed % 4 == 3 else np.float32(random.random((2, batch)) < 0.8)
    kept, mask = (
        2 * np.float32(random.random((2, batch, width)) < 0.5),
        cases.random_mask(random, (2,), time, batch),
    )
    arguments = weights, np.float32(random.random((2, width)) * in_use), inputs, mask, counts, kept
    cotangent = d_outputs, np.zeros((2, 2, width), np.float32)

    recurs = seed % 3 > 0
    run = functools.partial(batch_norm.normed, plan=batch_norm.Plan(recurs, 50, lambda sums: sums))
    reference = cases.outputs_and_gradients(functools.partial(textbook, recurs), 3, (2,))
    ours = cases.outputs_and_gradients(run, 3, (2,))((*arguments, units), cotangent)
    expected = reference(arguments, cotangent)
    # A bias straight before a norm of the batch has no gradient, but for rounding, so it is held to the weights' size.
    joined = [(results, (jnp.hstack([a, b[:, None]]), c)) for results, (a, b, c) in (ours, expected)]
    cases.assert_close(*joined, 1e-4)
    for array in jax.tree.leaves(ours):
        assert not any(np.asarray(own)[..., count:].any() for own, count in zip(array, units, strict=True))
