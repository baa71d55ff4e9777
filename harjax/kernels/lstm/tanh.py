"""The hyperbolic tangent. On a CPU, XLA's own takes several times as long as this arithmetic, and is no closer."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

# A minimax fit of tanh(x) / x by two polynomials in x², highest power first. Past the limit, tanh is 1 to 3e-7.
_LIMIT = 7.9
_ABOVE = (1.54896389e-08, 2.2066945e-05, 0.00358164341, 0.134528588, 1.0)
_BELOW = (8.62372061e-07, 0.000342798447, 0.0262023391, 0.467861886, 1.0)


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def _fitted(x: Array) -> Array:
    x = jnp.clip(x, -_LIMIT, _LIMIT)
    return x * _polynomial(_ABOVE, x * x) / _polynomial(_BELOW, x * x)


@jax.jit  # So that it is traced once for each shape.
def tanh(x: Array) -> Array:
    """Returns tanh of float32 values, to a relative error of 4e-7."""
    return lax.platform_dependent(x, cpu=_fitted, default=jnp.tanh)
