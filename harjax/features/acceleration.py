"""Features of acceleration that do not depend on how the phone is held."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@jax.jit
def magnitude(acceleration: Float[Array, "... time 3"]) -> Float[Array, "... time 1"]:
    """Returns the length of each sample."""
    return jnp.linalg.norm(acceleration, axis=-1, keepdims=True)


@jax.jit
def two_directional(acceleration: Float[Array, "... time 3"]) -> Float[Array, "... time 2"]:
    """Splits acceleration into its signed vertical part and its horizontal magnitude.

    With `e` the unit vector along the window's mean, which stands in for gravity, they are `V = a·e`
    and `H = ‖a - V e‖`. As the mean vanishes `e` shrinks to zero, and all of `a` counts as horizontal.
    """
    mean = acceleration.mean(axis=-2, keepdims=True)
    up = mean / jnp.maximum(magnitude(mean), 1e-6)
    vertical = jnp.sum(acceleration * up, axis=-1, keepdims=True)
    return jnp.concatenate([vertical, magnitude(acceleration - vertical * up)], axis=-1)
