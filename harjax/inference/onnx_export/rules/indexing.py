"""Reading and writing at indices. The axes that are indexed are made one, on which ONNX's operators can work."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from harjax.inference.onnx_export.graph import Graph, Shape, Tensor, UnsupportedError, Value, integers
from harjax.inference.onnx_export.translation import rule, through_jax


@dataclasses.dataclass(frozen=True)
class _Slices:
    """The slices that a gather reads or a scatter writes. The terms are those of `lax.gather`."""

    shape: Shape
    sizes: Shape
    numbers: lax.GatherDimensionNumbers

    @property
    def indexed(self) -> list[int]:
        """The array's axes along which the slices differ, or do not take everything."""
        named = {*self.numbers.start_index_map, *self.numbers.operand_batching_dims}
        named.update(self.numbers.collapsed_slice_dims)
        return [axis for axis, size in enumerate(self.shape) if axis in named or size != self.sizes[axis]]

    @property
    def whole(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis not in self.indexed]

    @property
    def _offset_dims(self) -> dict[int, int]:
        """For each of the array's axes that a slice keeps, its place among the axes of the slices."""
        dropped = (*self.numbers.collapsed_slice_dims, *self.numbers.operand_batching_dims)
        kept = [axis for axis in range(len(self.shape)) if axis not in dropped]
        return dict(zip(kept, self.numbers.offset_dims, strict=True))

    def axes(self, rank: int) -> tuple[list[int], list[int]]:
        """Of the slices' `rank` axes, returns those that `places` has, and those that are taken whole."""
        offsets = self._offset_dims
        listing = [axis for axis in range(rank) if axis not in offsets.values()]
        return listing + [offsets[a] for a in self.indexed if a in offsets], [offsets[a] for a in self.whole]

    def places(self, indices: Array) -> tuple[Array, Array]:
        """Returns where each element lies along the joined `indexed` axes, and whether its slice is in bounds."""
        numbers, listing = self.numbers, indices.shape[:-1]
        wide = [axis for axis in self.indexed if axis in self._offset_dims]
        shape = (*listing, *(self.sizes[axis] for axis in wide))
        starts = indices.reshape(*listing, *[1] * len(wide), indices.shape[-1])
        place, inside = jnp.zeros(shape, jnp.int32), jnp.ones(shape, bool)
        for axis in self.indexed:
            place *= self.shape[axis]
            if axis in numbers.operand_batching_dims:
                along = numbers.start_indices_batching_dims[numbers.operand_batching_dims.index(axis)]
                place += lax.broadcasted_iota(jnp.int32, shape, along)
            if axis in numbers.start_index_map:
                start = starts[..., numbers.start_index_map.index(axis)]
                clipped = jnp.clip(start, 0, self.shape[axis] - self.sizes[axis])
                place, inside = place + clipped, inside & (clipped == start)
            if axis in wide:
                place += lax.broadcasted_iota(jnp.int32, shape, len(listing) + wide.index(axis))
        return place, inside

    def as_rows(self, graph: Graph, x: Value) -> Value:
        """Joins the indexed axes into the first."""
        rows = math.prod(self.shape[axis] for axis in self.indexed)
        moved = graph.transpose(x, self.indexed + self.whole)
        return graph.reshape(moved, (rows, *(self.shape[axis] for axis in self.whole)))


def _may_be_outside(inside: Value, mode: lax.GatherScatterMode) -> bool:
    return mode == lax.GatherScatterMode.FILL_OR_DROP and (isinstance(inside, Tensor) or not inside.all())


def _inverse(order: Sequence[int]) -> list[int]:
    return np.argsort(order).tolist()


@rule("gather")
def _gather(graph: Graph, x: Value, indices: Value, *, out: Any, **params: Any) -> Value:
    slices = _Slices(x.shape, params["slice_sizes"], params["dimension_numbers"])
    places, inside = through_jax(graph, slices.places, indices)
    x, axis = (x, slices.indexed[0]) if len(slices.indexed) == 1 else (slices.as_rows(graph, x), 0)
    name = graph.op("Gather", x, places, axis=axis)
    if _may_be_outside(inside, params["mode"]):
        inside = graph.reshape(inside, (*inside.shape, *[1] * (x.ndim - axis - 1)))
        name = graph.op("Where", inside, name, np.array(params["fill_value"], x.dtype))
    placed, whole = slices.axes(len(out.shape))
    order = whole[:axis] + placed + whole[axis:]
    return graph.transpose(
        Tensor(name, tuple(out.shape[source_axis] for source_axis in order), x.dtype), _inverse(order)
    )


def _scatter(reduction: str, graph: Graph, x: Value, indices: Value, updates: Value, **params: Any) -> Value:
    if reduction == "none" and params["update_jaxpr"] is not None:
        raise UnsupportedError("a scatter that applies a function")
    numbers = lax.GatherDimensionNumbers(*params["dimension_numbers"])
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    widths = (updates.shape[axis] for axis in numbers.offset_dims)
    slices = _Slices(
        x.shape, tuple(1 if axis in dropped else next(widths) for axis in range(x.ndim)), numbers
    )
    rows = slices.as_rows(graph, x)

    def targets(indices: Array) -> Array:
        """What is out of bounds is written to a spare row."""
        places, inside = slices.places(indices)
        clips = params["mode"] == lax.GatherScatterMode.CLIP
        return (places if clips else jnp.where(inside, places, rows.shape[0]))[..., None]

    (places,) = through_jax(graph, targets, indices)
    placed, whole = slices.axes(updates.ndim)
    first = integers([0])
    padded = graph.op("Pad", rows, integers([0, 1]), "", first)
    updates = graph.transpose(updates, placed + whole)
    written = graph.op("ScatterND", padded, graph.cast(places, np.int64), updates, reduction=reduction)
    result = Tensor(graph.op("Slice", written, first, integers([-1])), rows.shape, x.dtype)
    order = slices.indexed + slices.whole
    return graph.transpose(graph.reshape(result, [x.shape[axis] for axis in order]), _inverse(order))


rule("scatter")(functools.partial(_scatter, "none"))
for reduction in ("add", "mul", "min", "max"):
    rule(f"scatter-{reduction}")(functools.partial(_scatter, reduction))


def _one_slice(graph: Graph, x: Value, starts: Sequence[Value], sizes: Shape) -> tuple[Value, tuple]:
    """Returns the indices and dimension numbers by which a gather or a scatter reaches one slice."""
    axes = tuple(axis for axis in range(x.ndim) if sizes[axis] != x.shape[axis]) or (0,)
    (indices,) = through_jax(graph, lambda *scalars: jnp.stack(scalars), *(starts[axis] for axis in axes))
    return indices, (tuple(range(x.ndim)), (), axes)


@rule("dynamic_slice")
def _read_slice(graph: Graph, x: Value, *starts: Value, slice_sizes: Shape, **_: Any) -> list[Value]:
    indices, numbers = _one_slice(graph, x, starts, slice_sizes)
    read = functools.partial(
        lax.gather,
        dimension_numbers=lax.GatherDimensionNumbers(*numbers),
        slice_sizes=slice_sizes,
        mode="clip",
    )
    return through_jax(graph, read, x, indices)


@rule("dynamic_update_slice")
def _write_slice(graph: Graph, x: Value, update: Value, *starts: Value, **_: Any) -> list[Value]:
    indices, numbers = _one_slice(graph, x, starts, update.shape)
    write = functools.partial(
        lax.scatter, dimension_numbers=lax.ScatterDimensionNumbers(*numbers), mode="clip"
    )
    return through_jax(graph, write, x, indices, update)
