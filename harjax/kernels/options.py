"""What every kernel is given beside its arrays. Sequences are [time, batch, features]."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Steps = Float[Array, "time batch features"]
Mask = Bool[Array, "time batch 1"] | None
# Over each window's real steps, the sums of the values less a centre, and of the squares of that.
Sums = tuple[Float[Array, "batch features"], Float[Array, "batch features"]]


class Options(NamedTuple):
    """How a recurrence is computed.

    Attributes:
        kernel: A value of `--kernel`.
        dtype: Of the products' operands.
        precision: Of products of float32 on an accelerator, in JAX's words.
        rematerialize: Whether the backward pass computes the gates again, a stretch at a time.
        compute_capability: Of the NVIDIA GPU that a Triton kernel is built for, such as 90.
        cores: How many a CPU device has to itself, for the C++ LSTM to divide its work among.
        narrowed: Whether the units in use are data. An accelerator's LSTM sets it from its arguments.
    """

    kernel: str = "scan"
    dtype: str = "float32"
    precision: str = "highest"
    rematerialize: bool = False
    compute_capability: int | None = None
    cores: int = 1
    narrowed: bool = False

    @property
    def rough(self) -> bool:
        """Whether products may have less than the precision of float32."""
        return (self.dtype, self.precision) != ("float32", "highest")


class Extent(NamedTuple):
    """The units and layers that a network really has, as data, where its arrays have room for more.

    The rest of its weights are zero. Such a unit has no output and gets no gradient, so a kernel may skip it.
    """

    units: Any
    layers: Any

    def units_in(self, layer: int) -> Array:
        """Returns the units of a layer, counted from 0: none, if the network lacks it."""
        return jnp.where(layer < self.layers, self.units, 0)


def product(left: Array, right: Array, options: Options) -> Array:
    """Multiplies in the options' type and precision, and sums in float32."""
    return jnp.matmul(
        left.astype(options.dtype),
        right.astype(options.dtype),
        precision=options.precision if options.dtype == "float32" else "default",
        preferred_element_type=jnp.float32,
    )


def exact_product(left: Array, right: Array) -> Array:
    """Multiplies in float32 on every backend. For sums, counts and rotations, which cost next to nothing."""
    return jnp.matmul(left, right, precision="highest")
