import jax
import jax.numpy as jnp
import numpy as np
import pytest

from harjax.kernels.cpu.indrnn import Batch, normed_indrnn
from tests.harjax.kernels import cases
from tests.sampling import sampled


def textbook(weights, bias, inputs, mask, counts, kept):
    recurrent, scale, shift, *running = weights
    hidden, _ = cases.textbook_indrnn(recurrent, bias, inputs, 0 * bias, None)
    mean, variance = statistics = running = jax.lax.stop_gradient(jnp.stack(running))
    if counts is not None:
        counted = mask & (counts > 0)[None, :, None]
        mean, variance = hidden.mean((0, 1), where=counted), hidden.var((0, 1), where=counted)
        statistics = running + 0.1 * counts.sum() / 50 * (jnp.stack([mean, variance]) - running)
    normed = (hidden - mean[None, None]) * (scale * jax.lax.rsqrt(variance + 1e-5))[None, None] + shift[
        None, None
    ]
    return normed * kept[None], jax.lax.stop_gradient(statistics)


@pytest.mark.parametrize("seed", sampled(range(8), [1, 3]))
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

    def run(*given):
        return normed_indrnn(*given, Batch(50, lambda sums: sums))

    ours = cases.outputs_and_gradients(run, 3, (2,))((*arguments, units), cotangent)
    cases.assert_close(ours, cases.outputs_and_gradients(textbook, 3, (2,))(arguments, cotangent), 1e-4)
    for array in jax.tree.leaves(ours):
        assert not any(np.asarray(own)[..., count:].any() for own, count in zip(array, units, strict=True))
