"""The optimiser's step on the packed parameters. Its settings are traced, so they may differ within a stack."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from harjax.config.code_settings import Function
from harjax.errors import InputError
from harjax.models.architecture import Arrays
from harjax.training.packing import pack, spread, unpack
from harjax.training.program import Hyperparameters, Program


def initial(program: Program, parameters: Arrays) -> Any:
    """Returns the optimiser's state before the first step, on the host."""
    if isinstance(program.optimizer, Function):
        state = jax.jit(_custom(program.optimizer, 1.0).init)(parameters)
        return tuple(map(np.asarray, jax.tree.leaves(state)))
    shapes = jax.eval_shape(_built_in(program.optimizer, 0.9).init, parameters)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


def update(
    program: Program, settings: Hyperparameters, rate: Array, gradient: Any, state: Any, parameters: Array
) -> tuple[Any, Any]:
    """Returns the parameters and the optimiser's state after a step."""
    like = program.architecture.blank.parameters
    clip = optax.chain(
        optax.clip(_limit(settings.clip_value)), optax.clip_by_global_norm(_limit(settings.clip_norm))
    )
    gradient, _ = clip.update(gradient, clip.init(parameters))
    if settings.anchor is not None:
        gradient += settings.pull * (parameters - settings.anchor)
    if isinstance(program.optimizer, Function):
        # A user's optimiser may need the arrays' names and shapes, as Muon does. Its state is kept flattened.
        optimizer = _custom(program.optimizer, rate)
        state = jax.tree.unflatten(jax.tree.structure(jax.eval_shape(optimizer.init, like)), state)
        updates, state = optimizer.update(unpack(gradient, like), state, unpack(parameters, like))
        updates, state = pack(updates, jnp), tuple(jax.tree.leaves(state))
    else:
        decay = settings.weight_decay * spread(lambda name: like[name].ndim > 1, like) * parameters
        is_decoupled = program.optimizer == "adamw"
        updates, state = _built_in(program.optimizer, settings.momentum).update(
            gradient if is_decoupled else gradient + decay, state
        )
        updates = -1 * rate * (updates + decay if is_decoupled else updates)
    if program.frozen:
        updates = spread(lambda name: name not in program.frozen, like) * updates
    moved = parameters + updates
    if bounds := program.architecture.bounds:
        bound = spread(lambda name: bounds.get(name, np.inf), like)
        moved = jnp.clip(moved, -bound, bound)
    return moved, state


def _limit(setting: Array) -> Array:
    """A limit of 0 switches clipping off."""
    return jnp.where(setting > 0, setting, jnp.inf)


def _built_in(name: str, momentum: Any) -> optax.GradientTransformation:
    return optax.trace(momentum) if name == "sgd" else optax.scale_by_adam(b1=momentum)


def _custom(function: Function, rate: Any) -> optax.GradientTransformation:
    if not isinstance(transformation := function(rate), optax.GradientTransformation):
        raise InputError(
            f"--optimizer must return an Optax transformation, as optax.lion does, not {transformation!r}."
        )
    return transformation
