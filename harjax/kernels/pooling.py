"""From a layer's outputs at every step to one vector a window."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from harjax.kernels.options import Mask, Steps


def pool(values: Steps, mask: Mask, how: str, directions: int = 1) -> Float[Array, "batch features"]:
    """Reduces a layer's outputs over the real steps. The backward direction's last step is the first."""
    if how != "last":
        return (jnp.mean if how == "mean" else jnp.sum)(values, axis=0, where=mask)
    last = values[-1] if mask is None else values[mask.sum(axis=(0, 2)) - 1, jnp.arange(mask.shape[1])]
    forward = values.shape[-1] // directions
    return jnp.concatenate([last[:, :forward], values[0, :, forward:]], axis=-1)
