"""Reading and writing one step of an array that a loop carries."""

from jax import lax
from jaxtyping import Array


def at(tape: Array, step: Array) -> Array:
    """Reads one step of a tape."""
    return lax.dynamic_index_in_dim(tape, step, keepdims=False, allow_negative_indices=False)


def put(tape: Array, step: Array, values: Array) -> Array:
    """Writes one step of a tape."""
    return lax.dynamic_update_index_in_dim(tape, values, step, 0, allow_negative_indices=False)
