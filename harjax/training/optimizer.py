"""How weights move: an Optax chain on the packed parameters. It is built in the step, so its settings are data."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from harjax.config.own_settings import Function
from harjax.errors import InputError
from harjax.training.packing import Arrays, pack, spread, unpack
from harjax.training.program import Hyperparameters, Program


def initial(program: Program, parameters: Arrays) -> Any:
    """Returns the optimiser's state before the first step, on the host."""
    if isinstance(program.optimizer, Function):
        state = jax.jit(_users(program.optimizer, 1.0).init)(parameters)
        return tuple(map(np.asarray, jax.tree.leaves(state)))
    shapes = jax.eval_shape(_built_in(program.optimizer, 0.9).init, parameters)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


def update(
    program: Program, settings: Hyperparameters, rate: Array, gradient: Array, state: Any, parameters: Array
) -> tuple[Any, Any]:
    """Returns the parameters and the optimiser's state after a step. Only the middle of the chain has a state."""
    like = program.architecture.blank.parameters
    before = [optax.clip(_limit(settings.clip_value)), optax.clip_by_global_norm(_limit(settings.clip_norm))]
    after = [optax.identity()]
    if settings.anchor is not None:
        before.append(
            optax.stateless(lambda gradient, now: gradient + settings.pull * (now - settings.anchor))
        )
    if isinstance(program.optimizer, Function):
        middle = _by_name(_users(program.optimizer, rate), like)
    else:
        middle = _built_in(program.optimizer, settings.momentum)
        matrices = spread(lambda name: like[name].ndim > 1, like)
        (after if program.optimizer == "adamw" else before).append(
            optax.add_decayed_weights(settings.weight_decay * matrices)
        )
        after.append(optax.scale_by_learning_rate(rate))
    if program.frozen:
        after.append(optax.scale(spread(lambda name: name not in program.frozen, like)))
    first, last = optax.chain(*before), optax.chain(*after)
    states = first.init(parameters), state, last.init(parameters)
    updates, states = optax.chain(first, middle, last).update(gradient, states, parameters)
    moved = optax.apply_updates(parameters, updates)
    if bounds := program.architecture.bounds:
        bound = spread(lambda name: bounds.get(name, np.inf), like)
        moved = optax.projections.projection_box(moved, -bound, bound)
    return moved, states[1]


def _limit(setting: Array) -> Array:
    return jnp.where(setting > 0, setting, jnp.inf)


def _built_in(name: str, momentum: Any) -> optax.GradientTransformation:
    return optax.trace(momentum) if name == "sgd" else optax.scale_by_adam(b1=momentum)


def _users(function: Function, rate: Any) -> optax.GradientTransformation:
    if not isinstance(made := function(rate), optax.GradientTransformation):
        raise InputError(
            f"--optimizer must return an Optax transformation, as optax.lion does, not {made!r}."
        )
    return made


def _by_name(inner: optax.GradientTransformation, like: Arrays) -> optax.GradientTransformation:
    """Shows an optimiser each array by its name and in its shape, as Muon or a mask needs. The state is its leaves."""

    def step(gradient: Any, leaves: Any, parameters: Any = None) -> tuple[Any, Any]:
        state = jax.tree.unflatten(jax.tree.structure(jax.eval_shape(inner.init, like)), leaves)
        updates, state = inner.update(unpack(gradient, like), state, unpack(parameters, like))
        return pack(updates, jnp), tuple(jax.tree.leaves(state))

    return optax.GradientTransformation(inner.init, step)
