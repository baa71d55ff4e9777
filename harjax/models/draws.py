"""The random numbers behind dropout. A padded network gets the same ones as it would without padding."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

Uniform = Float[Array, "batch count"]


class Used(NamedTuple):
    """Describes padded features: they are `blocks` of one width, and only the first `units` of each are real."""

    blocks: int
    units: Any


def _drawn(keys: PRNGKeyArray, number: Array | int, count: int) -> Uniform:
    return jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, number), (count,)))(keys)


class Draws:
    """Uniform numbers for each window's key.

    Each call of the generator adds to the compile time, so a call draws as many numbers as have been used so far.
    """

    def __init__(self, keys: PRNGKeyArray) -> None:
        self._keys, self._number, self._used = keys, 0, 0
        self._spare: Uniform | None = None

    def uniform(self, count: int, used: Used | None = None) -> Uniform:
        if self._spare is None or self._spare.shape[1] < count:
            self._number += 1
            self._spare = _drawn(self._keys, self._number, max(count, self._used))
        self._used += count
        drawn, self._spare = self._spare[:, :count], self._spare[:, count:]
        return drawn


class PaddedDraws:
    """Gives the real features the numbers that `Draws` would, with its counters as traced values.

    It draws more than they need. That changes nothing, since a number does not depend on how many follow it.
    """

    def __init__(self, keys: PRNGKeyArray) -> None:
        self._keys, self._most_used = keys, 0
        self._number = self._used = self._taken = self._drawn = jnp.int32(0)

    def uniform(self, count: int, used: Used | None = None) -> Uniform:
        blocks, units = used or (1, count)
        wanted = blocks * units
        is_exhausted = self._drawn - self._taken < wanted
        self._number += is_exhausted
        self._drawn = jnp.where(is_exhausted, jnp.maximum(wanted, self._used), self._drawn)
        first = jnp.where(is_exhausted, 0, self._taken)
        self._taken = first + wanted
        self._used = self._used + wanted
        self._most_used = self._most_used + count
        block, unit = jnp.divmod(jnp.arange(count), count // blocks)
        return jnp.take(
            _drawn(self._keys, self._number, self._most_used), first + block * units + unit, 1, mode="clip"
        )
