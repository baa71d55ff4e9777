"""The recurrent layers for networks of your own. Sequences are [batch, time, features], as in Flax."""

from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from datasets_builders.errors import unknown
from harjax import kernels
from harjax.kernels import pooling
from harjax.kernels.options import Mask, Steps, product
from harjax.models.custom import current_pass
from harjax.models.indrnn_networks import GROWTH_LIMIT

Sequences = Float[Array, "batch time features"]
RealSteps = Bool[Array, "batch time"] | None


class LSTM(nnx.Module):
    """An LSTM over a whole window, from a zero state. Within harjax it runs by the fused kernels.

    Args:
        inputs: Features a step.
        units: Units a direction.
        bidirectional: Whether a second LSTM reads the window backward. Its outputs follow the forward ones.
        rngs: Draws the initial weights.

    Examples:
        >>> import harjax
        >>> import jax.numpy as jnp
        >>> from flax import nnx
        >>> lstm = harjax.LSTM(6, 32, bidirectional=True, rngs=nnx.Rngs(0))
        >>> lstm(jnp.ones((8, 128, 6))).shape
        (8, 128, 64)
    """

    def __init__(self, inputs: int, units: int, *, bidirectional: bool = False, rngs: nnx.Rngs) -> None:
        self.inputs, self.directions = inputs, 2 if bidirectional else 1
        self.kernel = _uniform(rngs, (self.directions, inputs + units, 4 * units), units**-0.5)
        # An open forget gate lets early gradients reach back in time. As a vector, it gets no weight decay.
        self.bias = nnx.Param(jnp.tile(jnp.repeat(jnp.array([0.0, 1, 0, 0]), units), self.directions))

    def __call__(self, x: Sequences, mask: RealSteps = None) -> Sequences:
        """Returns the output at every step. It is zero where `mask` marks the end of a window as padding."""
        values, real = _time_first("harjax.LSTM", x, mask, self.inputs)
        bias = self.bias[...].reshape(self.directions, -1)
        return kernels.lstm(self.kernel[...], bias, values, real, current_pass.options()).swapaxes(0, 1)


class IndRNN(nnx.Module):
    """An independently recurrent layer, `h = relu(x @ kernel + bias + recurrent * h)`, from a zero state.

    Args:
        inputs: Features a step.
        units: Its units, each of which recurs only on itself.
        steps: The length of the sequence. harjax keeps `recurrent` within ±5^(1/steps), so no state explodes.
        rngs: Draws the initial weights.

    Examples:
        >>> import harjax
        >>> import jax.numpy as jnp
        >>> from flax import nnx
        >>> layer = harjax.IndRNN(6, 32, steps=128, rngs=nnx.Rngs(0))
        >>> layer(jnp.ones((8, 128, 6))).shape
        (8, 128, 32)
    """

    def __init__(self, inputs: int, units: int, *, steps: int, rngs: nnx.Rngs) -> None:
        self.inputs, bound = inputs, GROWTH_LIMIT ** (1 / steps)
        self.kernel = _uniform(rngs, (inputs, units), inputs**-0.5)
        self.bias = nnx.Param(jnp.zeros(units))
        self.recurrent = nnx.Param(jax.random.uniform(rngs.params(), (units,), maxval=bound), bound=bound)

    def __call__(self, x: Sequences, mask: RealSteps = None) -> Sequences:
        """Returns the output at every step. It is zero where `mask` marks the end of a window as padding."""
        values, real = _time_first("harjax.IndRNN", x, mask, self.inputs)
        options, bias = current_pass.options(), self.bias[...]
        driven = product(values, self.kernel[...], options)
        hidden, _ = kernels.indrnn(self.recurrent[...], bias, driven, jnp.zeros_like(bias), real, options)
        return (hidden if real is None else jnp.where(real, hidden, 0)).swapaxes(0, 1)


def pool(
    x: Sequences,
    mask: RealSteps = None,
    *,
    how: Literal["mean", "sum", "last"] = "mean",
    bidirectional: bool = False,
) -> Float[Array, "batch features"]:
    """Reduces each window's real steps to one vector.

    With `bidirectional`, the `last` of the second half of the features is the first step, where they end.

    Examples:
        >>> import harjax
        >>> import jax.numpy as jnp
        >>> harjax.pool(jnp.ones((8, 128, 64)), how="last").shape
        (8, 64)
    """
    if how not in ("mean", "sum", "last"):
        raise unknown("pooling", how, ("mean", "sum", "last"))
    return pooling.pool(*_time_first("harjax.pool", x, mask), how, 2 if bidirectional else 1)


def _uniform(rngs: nnx.Rngs, shape: tuple[int, ...], bound: float) -> nnx.Param:
    return nnx.Param(jax.random.uniform(rngs.params(), shape, minval=-bound, maxval=bound))


def _time_first(layer: str, x: Sequences, mask: RealSteps, inputs: int | None = None) -> tuple[Steps, Mask]:
    """Checks a layer's arguments, and lays them out as the kernels take them."""
    if x.ndim != 3 or inputs not in (None, x.shape[2]):
        raise ValueError(f"{layer} takes [batch, time, {inputs or 'features'}], not {list(x.shape)}.")
    if mask is not None and mask.shape != x.shape[:2]:
        raise ValueError(f"{layer} takes a mask of the shape {list(x.shape[:2])}, not {list(mask.shape)}.")
    return x.astype(jnp.float32).swapaxes(0, 1), None if mask is None else mask.astype(bool).T[..., None]
