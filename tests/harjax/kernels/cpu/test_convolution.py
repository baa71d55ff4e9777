import functools

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from harjax.kernels.cpu.convolution import convolution
from harjax.kernels.options import Options
from tests.harjax.kernels import cases
from tests.sampling import sampled

# The features and widths of seeds that have one tap, as an IndRNN's layers do. They make several panels.
LINEAR_MAPS = {5: (112, 150), 6: (96, 48)}


@functools.cache
def case(seed):
    random, stack = np.random.default_rng(seed), cases.STACKS.get(seed, ())
    time, batch, features, width, taps, stride = random.integers(1, [20, 40, 40, 70, 7, 4]).tolist()
    if seed in LINEAR_MAPS:
        (features, width), taps, stride = LINEAR_MAPS[seed], 1, 1
    before, dtype = int(random.integers(taps)), "bfloat16" if seed == 3 else "float32"
    steps = -(-time // stride)

    def xlas(kernel, inputs):
        kernel, inputs = (array.astype(dtype).astype(jnp.float32) for array in (kernel, inputs))
        names = "WNC", "WIO", "WNC"
        whole = lax.conv_general_dilated(
            inputs,
            kernel.reshape(taps, features, width),
            (stride,),
            [(before, taps)],
            dimension_numbers=names,
        )
        return whole[:steps]

    shapes = (taps * features, width), (time, batch, features), (steps, batch, width)
    *arguments, cotangent = (cases.noise(random, *stack, *shape) for shape in shapes)
    ours = functools.partial(convolution, stride=stride, before=before, options=Options("cpp", dtype))

    def run(function):
        return cases.outputs_and_gradients(function, 1 if seed == 1 else 2, stack)(arguments, cotangent)

    return functools.partial(run, ours), run(xlas)


@pytest.mark.parametrize("seed", sampled(range(24), range(6)))
def test_the_cpu_kernel_matches_xlas_convolution(vectors, seed):
    run, (outputs, gradients) = case(seed)
    ours = run()
    cases.assert_close(ours[0], outputs, 1e-5)
    cases.assert_close(ours[1], gradients, 1e-2 if seed == 3 else 1e-5)
