"""JAX's random numbers, bit for bit, from one call a draw.

On a CPU, JAX makes each draw a loop of fifty kernels. Those loops were a third of a small step's compilation.
"""

import math

import jax.numpy as jnp
from jax.extend import random
from jaxtyping import Array, UInt32

from harjax.kernels.cpu import library

Key = UInt32[Array, "2"]


def _encrypted(key: Key, counters: UInt32[Array, " count"]) -> UInt32[Array, "count 2"]:
    vectors = library.widest_vectors()
    return library.call("threefry", [(len(counters), 2)], key, counters, dtype=jnp.uint32, vectors=vectors)[0]


def _split(key: Key, shape: tuple[int, ...]) -> UInt32[Array, "... 2"]:
    return _encrypted(key, jnp.arange(math.prod(shape), dtype=jnp.uint32)).reshape(*shape, 2)


def _fold_in(key: Key, data: Array | int) -> Key:
    return _encrypted(key, jnp.asarray(data, jnp.uint32)[None])[0]


def _random_bits(key: Key, width: int, shape: tuple[int, ...]) -> Array:
    if width > 32:  # Only with 64-bit JAX.
        return random.threefry_prng_impl.random_bits(key, width, shape)
    pairs = _split(key, shape)
    return (pairs[..., 0] ^ pairs[..., 1]).astype(f"uint{width}")


THREEFRY = random.define_prng_impl(
    key_shape=(2,),
    seed=random.threefry_prng_impl.seed,
    split=_split,
    random_bits=_random_bits,
    fold_in=_fold_in,
    name="harjax_threefry",
    tag="harjax",
)
