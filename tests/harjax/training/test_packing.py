import chex
import jax.numpy as jnp
import numpy as np
import pytest

from harjax.training.packing import pack, spread, unpack


@pytest.mark.parametrize("seed", range(5))
def test_packing_is_undone_and_spread_values_land_on_their_arrays(seed):
    random = np.random.default_rng(seed)
    arrays = {
        f"{layer}.{kind}": random.normal(size=random.integers(1, 4, random.integers(1, 3))).astype(np.float32)
        for layer in range(3)
        for kind in ("kernel", "bias")
    }
    tree = arrays, np.int32(7), None
    for backend in (np, jnp):
        chex.assert_trees_all_equal(unpack(pack(tree, backend), tree), tree)
    values = {name: float(random.choice([0, 2, np.inf])) for name in arrays}
    expected = {name: np.full_like(array, values[name]) for name, array in arrays.items()}
    chex.assert_trees_all_equal(unpack(spread(values.get, arrays), arrays), expected)
