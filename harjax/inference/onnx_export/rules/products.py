"""Matrix products and convolutions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import lax

from harjax.inference.onnx_export.graph import Graph, Tensor, UnsupportedError, Value
from harjax.inference.onnx_export.translation import rule, through_jax


def grouped(graph: Graph, x: Value, *groups: Sequence[int]) -> Value:
    """Makes one axis of each group of axes."""
    moved = graph.transpose(x, [axis for group in groups for axis in group])
    return graph.reshape(moved, [math.prod(x.shape[axis] for axis in group) for group in groups])


@rule("dot_general")
def _product(graph: Graph, left: Value, right: Value, *, dimension_numbers: Any, out: Any, **_: Any) -> Value:
    (left_summed, right_summed), (left_stacked, right_stacked) = dimension_numbers
    rows = [axis for axis in range(left.ndim) if axis not in (*left_summed, *left_stacked)]
    columns = [axis for axis in range(right.ndim) if axis not in (*right_summed, *right_stacked)]
    left = grouped(graph, left, *([axis] for axis in left_stacked), rows, left_summed)
    right = grouped(graph, right, *([axis] for axis in right_stacked), right_summed, columns)
    factors = [
        factor if factor.dtype == out.dtype else graph.cast(factor, out.dtype) for factor in (left, right)
    ]
    product = Tensor(graph.op("MatMul", *factors), (*left.shape[:-1], right.shape[-1]), out.dtype)
    return graph.reshape(product, out.shape)


@rule("conv_general_dilated")
def _convolution(graph: Graph, x: Value, kernel: Value, *, out: Any, **params: Any) -> Value:
    if params["batch_group_count"] != 1:
        raise UnsupportedError("a convolution with groups along the batch")
    # Each lists the axes in ONNX's order: the batch or the outputs, the features, and then space.
    input_axes, kernel_axes, output_axes = params["dimension_numbers"]
    x, padding = graph.transpose(x, input_axes), np.array(params["padding"])
    if padding.min() < 0 or max(params["lhs_dilation"]) > 1:
        spacing = [
            (*ends, dilation - 1)
            for ends, dilation in zip(params["padding"], params["lhs_dilation"], strict=True)
        ]
        (x,) = through_jax(graph, lambda x: lax.pad(x, 0.0, [(0, 0, 0), (0, 0, 0), *spacing]), x)
        padding = np.zeros_like(padding)
    name = graph.op(
        "Conv",
        x,
        graph.transpose(kernel, kernel_axes),
        strides=params["window_strides"],
        pads=padding.T.ravel().tolist(),
        dilations=params["rhs_dilation"],
        group=params["feature_group_count"],
    )
    result = Tensor(name, tuple(out.shape[axis] for axis in output_axes), out.dtype)
    return graph.transpose(result, np.argsort(output_axes).tolist())
