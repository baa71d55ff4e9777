import jax
import numpy as np

from harjax.kernels.cpu import library
from harjax.kernels.cpu.threefry import THREEFRY


def test_the_cpu_kernel_draws_jaxs_own_numbers(vectors):
    library.load()
    keys = np.random.default_rng(0).integers(0, 2**32, (4, 2), np.uint32)

    def draws(impl):
        def of(words, place):
            first, second, third = jax.random.split(jax.random.wrap_key_data(words, impl=impl), 3)
            folded = jax.random.fold_in(first, place)
            return jax.random.key_data(folded), jax.random.uniform(second, (5, 7)), jax.random.bits(third, ())

        return jax.jit(jax.vmap(jax.vmap(of, (None, 0)), (0, None)))(keys, np.array([0, 1, 70_000]))

    jax.tree.map(np.testing.assert_array_equal, draws(THREEFRY), draws("threefry2x32"))
