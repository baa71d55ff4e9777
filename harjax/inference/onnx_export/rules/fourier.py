"""The Fourier transform, and what is usually done with its complex results."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from harjax.inference.onnx_export.graph import Graph, Tensor, UnsupportedError, Value, integers
from harjax.inference.onnx_export.rules import indexing, shapes  # noqa: F401 (their rules are reused below)
from harjax.inference.onnx_export.translation import RULES, Complex, Rule, rule, through_jax


def _waves(graph: Graph, samples: int, bins: int) -> list[Tensor]:
    """Returns the real and imaginary parts of the transform's matrix. The file holds only one turn of each."""
    turn = np.exp(-2j * np.pi * np.arange(samples) / samples)
    phases = graph.op("Mul", integers(np.arange(samples)[:, None]), integers(np.arange(bins)))
    phases = graph.op("Mod", phases, integers(samples))
    # Rounding makes the sine of half a turn exactly zero.
    parts = [part.round(12).astype(np.float32) for part in (turn.real, turn.imag)]
    return [Tensor(graph.op("Gather", part, phases), (samples, bins), part.dtype) for part in parts]


def _of_real(x: Array, cosines: Array, sines: Array) -> tuple[Array, Array]:
    """Takes the mean out first, or the rounding of gravity would swamp the faint frequencies."""
    mean = x.mean(axis=-1, keepdims=True)
    real, imag = (jnp.tensordot(x - mean, wave, 1) for wave in (cosines, sines))
    return jnp.concatenate([x.sum(axis=-1, keepdims=True), real[..., 1:]], axis=-1), imag


def _of_complex(real: Array, imag: Array, *waves: Array) -> tuple[Array, Array]:
    (a, b), (c, d) = _of_real(real, *waves), _of_real(imag, *waves)
    return a - d, b + c


def _inverse_to_real(real: Array, imag: Array, cosines: Array, sines: Array) -> Array:
    samples, bins = cosines.shape
    # Every bin stands for its mirror image too, unless it is its own.
    weights = np.where(2 * np.arange(bins) % samples, 2, 1).astype(np.float32)[None] / samples
    return jnp.inner(real, cosines * weights) + jnp.inner(imag, sines * weights)


@rule("complex fft")
def _transform(graph: Graph, x: Any, *, fft_type: lax.FftType, fft_lengths: tuple, out: Any, **_: Any) -> Any:
    """A product with a matrix, which unlike ONNX's DFT is quick and exact at any short length."""
    if len(fft_lengths) > 1 or fft_type == lax.FftType.IFFT:
        raise UnsupportedError("a Fourier transform other than fft, rfft and irfft along one axis")
    if fft_type == lax.FftType.IRFFT:
        return through_jax(
            graph, _inverse_to_real, x.real, x.imag, *_waves(graph, fft_lengths[0], x.shape[-1])
        )
    waves = _waves(graph, fft_lengths[0], out.shape[-1])
    if fft_type == lax.FftType.RFFT:
        return Complex(*through_jax(graph, _of_real, x, *waves))
    return Complex(*through_jax(graph, _of_complex, x.real, x.imag, *waves))


# Of the real and imaginary part of each complex operand. A pair is a complex result.
_FORMULAS: dict[str, Callable[..., Any]] = {
    "real": lambda a, b: a,
    "imag": lambda a, b: b,
    "abs": lambda a, b: jnp.sqrt(a * a + b * b),
    "conj": lambda a, b: (a, -b),
    "complex": lambda a, b: (a, b),
    "add": lambda a, b, c, d: (a + c, b + d),
    "sub": lambda a, b, c, d: (a - c, b - d),
    "mul": lambda a, b, c, d: (a * c - b * d, a * d + b * c),
    "div": lambda a, b, c, d: ((a * c + b * d) / (c * c + d * d), (b * c - a * d) / (c * c + d * d)),
}


def _formula(function: Callable[..., Any], graph: Graph, *operands: Any, **_: Any) -> Value | Complex:
    parts = [part for x in operands for part in ((x.real, x.imag) if x.dtype == Complex.dtype else (x,))]
    results = through_jax(graph, function, *parts)
    return Complex(*results) if len(results) == 2 else results[0]


@rule("complex convert_element_type")
def _convert(graph: Graph, x: Any, *, out: Any, **_: Any) -> Any:
    if x.dtype == Complex.dtype:
        return x if out.dtype == x.dtype else through_jax(graph, lambda real: real.astype(out.dtype), x.real)
    return Complex(*through_jax(graph, lambda x: (x.astype(jnp.float32), jnp.zeros(x.shape)), x))


def _on_each_part(real_rule: Rule, graph: Graph, *operands: Any, out: Any, **params: Any) -> Complex:
    out, results = jax.ShapeDtypeStruct(out.shape, np.float32), []
    for part in ("real", "imag"):
        components = [getattr(x, part) if x.dtype == Complex.dtype else x for x in operands]
        result = real_rule.function(graph, *components, out=out, **params)
        results.append(Tensor(result, out.shape, out.dtype) if isinstance(result, str) else result)
    return Complex(*results)


for name, function in _FORMULAS.items():
    rule(f"complex {name}")(functools.partial(_formula, function))
for name in (
    "broadcast_in_dim",
    "transpose",
    "reshape",
    "squeeze",
    "slice",
    "pad",
    "concatenate",
    "rev",
    "gather",
):
    rule(f"complex {name}", kind=RULES[name].kind)(functools.partial(_on_each_part, RULES[name]))
