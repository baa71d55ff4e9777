"""Makes a stack of members one axis of a kernel's grid, however many `vmap`s surround the call."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def as_stack(function: Callable[..., Any], *arrays: Array) -> Any:
    """Calls `function`, whose arguments and results all begin with an axis of members, for one member."""

    @jax.custom_batching.custom_vmap
    def stacked(*arrays: Array) -> Any:
        return function(*arrays)

    @stacked.def_vmap
    def merged(size: int, mapped: list[bool], *arrays: Array) -> tuple[Any, Any]:
        whole = [
            array if own else jnp.broadcast_to(array, (size, *array.shape))
            for array, own in zip(arrays, mapped, strict=True)
        ]
        results = stacked(*(array.reshape(-1, *array.shape[2:]) for array in whole))
        results = jax.tree.map(lambda array: array.reshape(size, -1, *array.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return jax.tree.map(lambda array: array[0], stacked(*(array[None] for array in arrays)))
