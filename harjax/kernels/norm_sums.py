"""What batch norm needs to know of an IndRNN's outputs, where the recurrence's own loop does not sum it."""

from jax import lax
from jaxtyping import Array

from harjax.kernels.options import Mask, Steps, Sums


def sums_about(centre: Array, outputs: Steps, mask: Mask) -> Sums:
    """Sums the real steps' distances from `centre`, and their squares. The centre gets no gradient."""
    centred = outputs - lax.stop_gradient(centre)[None, None]
    return centred.sum(axis=0, where=mask), (centred**2).sum(axis=0, where=mask)
