"""The loss of each window."""

import jax
import optax
from jaxtyping import Array, Float, Int


def window_losses(
    name: str,
    logits: Float[Array, "batch classes"],
    labels: Int[Array, " batch"],
    class_weights: Float[Array, " classes"],
    smoothing: Array | float = 0.0,
) -> Float[Array, " batch"]:
    """Returns the cross-entropy, or the probabilities' summed squared error, times the class's weight."""
    targets = optax.smooth_labels(jax.nn.one_hot(labels, logits.shape[-1]), smoothing)
    if name == "squared_error":
        losses = optax.squared_error(jax.nn.softmax(logits), targets).sum(axis=-1)
    else:
        losses = optax.softmax_cross_entropy(logits, targets)
    return class_weights[labels] * losses
