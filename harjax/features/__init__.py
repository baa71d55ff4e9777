"""Features by name. They are pure JAX functions inside the model, so a checkpoint takes raw windows."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from datasets_builders.errors import unknown
from datasets_builders.schema import Schema
from harjax.features.acceleration import magnitude, two_directional
from harjax.features.channels import select
from harjax.features.compression import compressed

Signal = Float[Array, "batch time channels"]
Mask = Bool[Array, "batch time 1"] | None

FEATURES: dict[str, Callable[[Signal, Schema, Mask], Array]] = {
    "all": lambda signal, schema, mask: signal,
    "raw": lambda signal, schema, mask: select(signal, schema, "acc"),
    "magnitude": lambda signal, schema, mask: magnitude(select(signal, schema, "acc")),
    "two_directional": lambda signal, schema, mask: two_directional(select(signal, schema, "acc")),
    "compressed": compressed,
}
# Features worth computing once a dataset rather than once an epoch.
COSTLY: frozenset[str] = frozenset()


def needed_channels(names: Sequence[str], schema: Schema) -> tuple[str, ...]:
    """Returns the channels that the named features read."""
    if set(names) <= {"raw", "magnitude", "two_directional"}:
        return tuple(name for name in schema.channels if name.startswith("acc_"))
    return schema.channels


def extract(
    names: Sequence[str], signal: Signal, schema: Schema, mask: Mask = None
) -> Float[Array, "batch steps features"]:
    """Returns the named features side by side. Samples outside `mask` are padding, and must be zero."""
    for name in names:
        if name not in FEATURES:
            raise unknown("feature", name, FEATURES)
    return jnp.concatenate([FEATURES[name](signal, schema, mask) for name in names], axis=-1)
