"""Walks a jaxpr, and adds each equation's operators to a graph.

Whatever does not depend on the input is computed here, by JAX, and so needs no rule. A broadcast is put off
until an operator needs it: till then the value has 1 for those sizes, as ONNX's own broadcasting allows.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.extend import core, source_info_util
from jax.interpreters.partial_eval import dce_jaxpr

from harjax.inference.onnx_export.graph import Graph, Tensor, UnsupportedError, Value, is_fixed

# The types that ONNX Runtime computes in on every platform.
_TYPES = {"float32", "int32", "bool"}

Kind = Literal["whole", "elementwise", "rearranging"]


@dataclasses.dataclass(frozen=True)
class Rule:
    """What a primitive becomes.

    Attributes:
        function: Takes the graph, the operands, the primitive's parameters by name, and as `out` the shape and
            type of the first result. It returns a value or an operator's name for each result.
        kind: A `whole` rule gets its operands broadcast in full, and an `elementwise` one as they are stored.
            So does a `rearranging` one, which must return values, and deal with constants itself.
    """

    function: Callable[..., Any]
    kind: Kind


@dataclasses.dataclass(frozen=True)
class Complex:
    """ONNX has no complex arithmetic, so the two parts go side by side."""

    real: Value
    imag: Value
    dtype = np.dtype(np.complex64)

    @property
    def shape(self) -> tuple:
        return self.real.shape


RULES: dict[str, Rule] = {}


def rule(*primitives: str, kind: Kind = "whole") -> Callable[[Callable], Callable]:
    """Registers a function as the `Rule` of some primitives. For complex numbers, put `complex ` before a name."""

    def register(function: Callable) -> Callable:
        RULES.update(dict.fromkeys(primitives, Rule(function, kind)))
        return function

    return register


def through_jax(graph: Graph, function: Callable[..., Any], *operands: Any) -> list[Any]:
    """Translates a JAX function of the operands. A rule may thus be written in terms of other primitives."""
    shapes = [jax.ShapeDtypeStruct(operand.shape, operand.dtype) for operand in operands]
    try:
        return translate(graph, jax.make_jaxpr(function)(*shapes), operands)
    except UnsupportedError as error:
        error.place = ""  # It lies in a rule, and the model's line is of more use.
        raise


def translate(graph: Graph, closed: core.ClosedJaxpr, operands: Sequence[Any]) -> list[Any]:
    """Returns the results of a jaxpr in their full shapes."""
    results = zip(inline(graph, closed, operands), closed.out_avals, strict=True)
    return [_whole(graph, result, out.shape) for result, out in results]


def inline(graph: Graph, closed: core.ClosedJaxpr, operands: Sequence[Any]) -> list[Any]:
    """Returns the results of a jaxpr as they are stored."""
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)
    known = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*map(_constant, closed.consts), *operands], strict=True)
    )

    def read(atom: Any) -> Any:
        return _literal(atom) if isinstance(atom, core.Literal) else known[atom]

    for equation in jaxpr.eqns:
        try:
            results = _equation(graph, equation, [read(atom) for atom in equation.invars])
        except UnsupportedError as error:
            error.place = error.place or source_info_util.summarize(equation.source_info)
            raise
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _equation(graph: Graph, equation: core.JaxprEqn, operands: list[Any]) -> list[Any]:
    name = equation.primitive.name
    ins, outs = _avals(equation.invars), _avals(equation.outvars)
    types = {str(aval.dtype) for aval in ins + outs}
    if "complex64" in types and f"complex {name}" in RULES:
        name, types = f"complex {name}", types - {"complex64"}
    registered = RULES.get(name)
    kind = registered.kind if registered else "whole"

    if kind != "rearranging" and _can_fold(equation, operands, kind):
        shapes = (
            [_joint_shape(operands)] * len(ins) if kind == "elementwise" else [aval.shape for aval in ins]
        )
        arrays = [
            a if a.shape == shape else np.broadcast_to(a, shape)
            for a, shape in zip(operands, shapes, strict=True)
        ]
        return [_constant(array) for array in _listed(equation.primitive.bind(*arrays, **equation.params))]
    if registered is None:
        raise UnsupportedError(f"JAX's {name}")
    if kind != "rearranging" and (unknown := types - _TYPES):
        raise UnsupportedError(f"JAX's {name} in {min(unknown)}")

    if kind == "whole":
        operands = [_whole(graph, operand, aval.shape) for operand, aval in zip(operands, ins, strict=True)]
    elif kind == "elementwise":
        outs = [jax.ShapeDtypeStruct(_joint_shape(operands), out.dtype) for out in outs]
    results = _listed(registered.function(graph, *operands, out=outs[0] if outs else None, **equation.params))
    return [
        Tensor(result, out.shape, out.dtype) if isinstance(result, str) else result
        for result, out in zip(results, outs, strict=True)
    ]


def _can_fold(equation: core.JaxprEqn, operands: list[Any], kind: Kind) -> bool:
    if equation.effects or any(isinstance(operand, Tensor | Complex) for operand in operands):
        return False
    if equation.primitive.name == "dim_as_value":
        return False
    avals = _avals([*equation.invars, *equation.outvars])
    return kind == "elementwise" or all(is_fixed(aval.shape) for aval in avals)


def _avals(atoms: Sequence[Any]) -> list[Any]:
    """Returns the shape and type of each of a jaxpr's values."""
    return [atom.aval for atom in atoms]


def _literal(atom: Any) -> np.ndarray:
    return np.asarray(atom.val, atom.aval.dtype)


def _joint_shape(operands: Sequence[Any]) -> tuple:
    return jax.lax.broadcast_shapes(*(operand.shape for operand in operands))


def _whole(graph: Graph, value: Any, shape: tuple) -> Any:
    if value.shape != shape and value.dtype == Complex.dtype:
        return Complex(graph.expand(value.real, shape), graph.expand(value.imag, shape))
    return graph.expand(value, shape)


def _constant(array: Any) -> Any:
    """A random key has no NumPy form, but what is drawn from it has."""
    is_key = isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return array if is_key else np.asarray(array, jax.typeof(array).dtype)


def _listed(results: Any) -> list[Any]:
    return list(results) if isinstance(results, list | tuple) else [results]
