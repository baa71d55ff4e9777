"""An ONNX graph under construction, whose sizes may depend on the batch size."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import onnx
from onnx import helper, numpy_helper

BATCH = "batch"
# A slice's end that lies past any axis.
END = np.iinfo(np.int64).max

# Each size is an int, or one of JAX's symbolic expressions of the batch size.
Shape = tuple[Any, ...]


class UnsupportedError(Exception):
    """Names something that has no form in ONNX. `place` is the line of the model that uses it, once known."""

    place = ""


@dataclasses.dataclass(frozen=True)
class Tensor:
    """A value that is known only when the model runs."""

    name: str
    shape: Shape
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)


Value = Tensor | np.ndarray
# An operator also takes the bare name that another returned.
Input = Value | str


def is_fixed(shape: Sequence[Any]) -> bool:
    """Whether no size depends on the batch size."""
    return not any(map(jax.export.is_symbolic_dim, shape))


def integers(values: Any) -> np.ndarray:
    """Returns axes, sizes or bounds in the type that ONNX wants them in."""
    return np.array(values, np.int64)


def _type_code(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def _described(tensor: Tensor) -> onnx.ValueInfoProto:
    sizes = [size if is_fixed([size]) else str(size) for size in tensor.shape]
    return helper.make_tensor_value_info(tensor.name, _type_code(tensor.dtype), sizes)


def _names_read(node: onnx.NodeProto) -> set[str]:
    inner = [inner_node for attribute in node.attribute for inner_node in attribute.g.node]
    return set(node.input).union(*map(_names_read, inner))


class Graph:
    """Collects operators. It repeats neither an operator nor a constant, and leaves out what no output needs.

    The body of a loop or a branch is a graph with an `outer` one, whose values it may read.
    """

    def __init__(self, outer: "Graph | None" = None) -> None:
        self._root: Graph = outer._root if outer else self
        self._inputs: list[Tensor] = []
        self._nodes: dict[tuple, onnx.NodeProto] = {}
        self._constants: dict[tuple, onnx.TensorProto] = {}
        self._before_reshape: dict[str, Tensor] = {}
        self._numbers = itertools.count()

    def input(self, like: Any, name: str | None = None) -> Tensor:
        """Adds an input of some shape and type. The model's first must begin with the batch."""
        self._inputs.append(Tensor(name or self._new_name("input"), like.shape, like.dtype))
        return self._inputs[-1]

    def op(self, kind: str, /, *inputs: Input, **attributes: Any) -> str:
        """Adds an operator, and returns the name of its result."""
        return self.op_with_results(1, kind, *inputs, **attributes)[0]

    def op_with_results(self, count: int, kind: str, /, *inputs: Input, **attributes: Any) -> list[str]:
        """Adds an operator that has `count` results."""
        names = [self._name(value) for value in inputs]
        key = (kind, count, *names, repr(attributes))
        if key not in self._nodes:
            results = [self._new_name(kind) for _ in range(count)]
            self._nodes[key] = helper.make_node(kind, names, results, **attributes)
        return list(self._nodes[key].output)

    def cast(self, value: Input, dtype: Any) -> str:
        return self.op("Cast", value, to=_type_code(dtype))

    def transpose(self, value: Value, order: Sequence[int]) -> Value:
        if not isinstance(value, Tensor):
            return value.transpose(order)
        shape = tuple(value.shape[axis] for axis in order)
        moved = [axis for axis in order if value.shape[axis] != 1]
        if moved == sorted(moved):
            return self.reshape(value, shape)
        return Tensor(self.op("Transpose", value, perm=list(map(int, order))), shape, value.dtype)

    def reshape(self, value: Value, shape: Sequence[Any]) -> Value:
        if not isinstance(value, Tensor):
            return value.reshape(shape)
        value, shape = self._before_reshape.get(value.name, value), tuple(shape)
        if value.shape == shape:
            return value
        sizes = [size if is_fixed([size]) else -1 for size in shape]
        name = self.op("Reshape", value, self.sizes(sizes if sizes.count(-1) == 1 else shape))
        self._before_reshape[name] = value
        return Tensor(name, shape, value.dtype)

    def expand(self, value: Value, shape: Shape) -> Value:
        """Broadcasts. A constant too is stored small, and grows when the model runs."""
        if value.shape == shape:
            return value
        return Tensor(self.op("Expand", value, self.sizes(shape)), shape, value.dtype)

    def sizes(self, sizes: Sequence[Any]) -> Input:
        """Returns sizes as a vector. Each must be a multiple of the batch size, plus a number."""
        if is_fixed(sizes):
            return integers(sizes)
        first = self._root._inputs[0]
        slopes, offsets = zip(*(_as_line(size, first.shape[0]) for size in sizes), strict=True)
        batch = self._root.op("Shape", first, end=1)
        return self._root.op("Add", self._root.op("Mul", batch, integers(slopes)), integers(offsets))

    def finish(self, outputs: Sequence[Value], names: Sequence[str] = ()) -> onnx.GraphProto:
        """Returns the graph that computes `outputs`, under `names` if they are given."""
        names = names or [self._new_name("output") for _ in outputs]
        pairs = list(zip(outputs, names, strict=True))
        copies = [helper.make_node("Identity", [self._name(value)], [name]) for value, name in pairs]
        needed, nodes = set(names), []
        for node in reversed([*self._nodes.values(), *copies]):
            if needed.intersection(node.output):
                needed |= _names_read(node)
                nodes.append(node)
        return helper.make_graph(
            nodes[::-1],
            self._new_name("graph"),
            [_described(tensor) for tensor in self._inputs],
            [_described(Tensor(name, value.shape, value.dtype)) for value, name in pairs],
            [constant for constant in self._constants.values() if constant.name in needed],
        )

    def _new_name(self, kind: str) -> str:
        return f"{kind.lower()}_{next(self._root._numbers)}"

    def _name(self, value: Input) -> str:
        if isinstance(value, str | Tensor):
            return value if isinstance(value, str) else value.name
        key, constants = (value.dtype, value.shape, value.tobytes()), self._root._constants
        if key not in constants:
            constants[key] = numpy_helper.from_array(value, self._new_name("constant"))
        return constants[key].name


def _as_line(size: Any, batch: Any) -> tuple[int, int]:
    """Returns the slope and offset of a size, as a function of the batch size."""
    # JAX has no public way to evaluate a size, but its parser does arithmetic.
    first, second = (jax.export.symbolic_shape(str(size).replace(BATCH, n))[0] for n in ("100", "101"))
    slope, offset = second - first, first - 100 * (second - first)
    if slope * batch + offset != size:
        raise UnsupportedError(f"an axis of size {size}")
    return slope, offset
