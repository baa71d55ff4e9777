"""Gives a custom module the form of the built-in networks, so that other code treats them alike."""

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array

from harjax.config.model import ModelSettings
from harjax.kernels.options import Mask, Steps
from harjax.models.custom.blueprint import blueprint_of
from harjax.models.layers import Initializer, Mode, Statistic


class CustomBody(nnx.Module):
    """Holds the module's arrays in float32: its parameters as parameters, and all others as statistics."""

    def __init__(self, settings: ModelSettings, inputs: int, steps: int, initializer: Initializer) -> None:
        self.blueprint = blueprint = blueprint_of(settings, inputs, steps)
        self.width = blueprint.width
        if (seed := initializer.seed()) is None:
            values = {name: np.broadcast_to(np.float32(0), shape) for name, shape in blueprint.shapes.items()}
        else:
            values = blueprint.draw(seed)
        self.module = nnx.data(
            {name: _variable(leaf, values[name]) for name, leaf in blueprint.leaves.items()}
        )

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        arrays = {name: variable.get_value() for name, variable in self.module.items()}
        output, updated = self.blueprint.apply(
            arrays, values.swapaxes(0, 1), None if mask is None else mask[..., 0].T, mode
        )
        for name, statistic in updated.items():
            self.module[name].set_value(statistic)
        return mode.drop(output.astype(jnp.float32))


def _variable(leaf: object, value: np.ndarray) -> nnx.Variable:
    if not isinstance(leaf, nnx.Param):
        return Statistic(value)
    return nnx.Param(value, bound=leaf.bound) if hasattr(leaf, "bound") else nnx.Param(value)
