"""Estimates the cycles of a time step from a Triton kernel's machine code.

One warp needs at least the sum of its instructions' stall counts. The four schedulers of a multiprocessor need at
least the issue slots of all the warps that it holds. The estimate is the larger, for each wave of blocks.
"""

import collections
import math
import re
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax_triton
import triton
from jax_triton import triton_lib

from benchmarks.kernels.machine_code import Assembled, assemble
from harjax.hardware.targets import Gpu
from harjax.kernels import Layer, trial
from harjax.kernels.gpu import ptx
from harjax.kernels.options import Options

_SCHEDULERS, _WARP, _REGISTERS = 4, 32, 65536
_ON_FLOAT_CORES = ("FFMA", "FMUL", "FADD")


class Estimate(NamedTuple):
    """One pass of a recurrence. `mix` counts what one warp runs in a time step, by kind of instruction."""

    kernel: str
    blocks: int
    registers: int
    spilled_bytes: int
    shared_bytes: int
    cycles: int
    mix: collections.Counter[str]


def estimates(
    layer: Layer, members: int, dtype: str, chip: Gpu, precision: str = "highest"
) -> list[Estimate]:
    """Returns the forward and the backward pass, as harjax launches them. Every member has the full width."""
    options = Options("triton", dtype, precision, compute_capability=chip.capability)
    with mock.patch.object(
        jax_triton, "triton_call", autospec=True, side_effect=jax_triton.triton_call
    ) as call:
        jax.eval_shape(trial.program.__wrapped__((layer,), options), [trial.arguments(layer, members)])
    by_name = {each.kwargs["kernel"].__name__: each for each in call.call_args_list}
    return [_estimate(dict(launch.kwargs), _compiled(*launch), chip) for launch in by_name.values()]


def _compiled(arguments: tuple, launch: dict[str, Any]) -> Any:
    """Lowers one launch by itself, and returns what jax-triton was given for it."""
    shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in arguments if not isinstance(each, int)]
    sizes = [each for each in arguments if isinstance(each, int)]
    kernel = triton.jit(launch["kernel"].fn)  # A new one, since jax-triton remembers each.
    ptx.take_over()
    results, build = [], triton_lib.compile_ttir_to_ptx_inplace

    def recording(*given: Any) -> Any:
        results.append(build(*given))
        return results[-1]

    with (
        mock.patch.object(triton_lib, "compile_ttir_to_ptx_inplace", recording),
        mock.patch.object(triton_lib, "_COMPILED_KERNEL_CACHE", {}, create=True),
    ):
        # As in training, a custom vmap hides the call from a rule of jax-triton 0.4.1 that JAX 0.12.1 cannot call.
        alone = jax.custom_batching.custom_vmap(
            lambda *arrays: jax_triton.triton_call(*arrays, *sizes, **launch | {"kernel": kernel})
        )
        alone.def_vmap(lambda *_: (None, None))
        jax.jit(alone).trace(*shapes).lower(lowering_platforms=("cuda",))
    return results[0]


def _estimate(launch: dict[str, Any], compiled: Any, chip: Gpu) -> Estimate:
    code, warps = assemble(compiled.binary), launch["num_warps"]
    stalls, slots, mix = 0, 0, collections.Counter[str]()
    for (name, stall), times in zip(code.instructions, _times_run(code, launch), strict=True):
        kind = name.split(".")[0]
        stalls += times * stall
        slots += times * (128 // chip.cores_each if kind in _ON_FLOAT_CORES else 1)
        mix[kind] += times
    blocks = math.prod(launch["grid"]) * launch["num_ctas"]
    at_once = min(
        (chip.shared_kib << 10)
        // max(1, compiled.shared_mem_bytes + (chip.shared_kib << 10) - chip.shared_bytes_a_block),
        _REGISTERS // (code.registers * _WARP * warps),
        chip.threads_each // (_WARP * warps),
    )
    if not at_once:
        raise MemoryError(f"{compiled.name} needs {compiled.shared_mem_bytes} bytes of shared memory.")
    whole_waves, rest = divmod(math.ceil(blocks / chip.multiprocessors), at_once)
    waves = [at_once] * whole_waves + [rest] * bool(rest)
    cycles = sum(max(stalls, slots * math.ceil(held * warps / _SCHEDULERS)) for held in waves)
    return Estimate(
        compiled.name, blocks, code.registers, code.spilled_bytes, compiled.shared_mem_bytes, cycles, mix
    )


def _times_run(code: Assembled, launch: dict[str, Any]) -> list[int]:
    """Returns how often each instruction runs in a time step. Both sides of a branch count.

    Raises:
        ValueError: If the loops are not the source's, or the products fall short of the layer's.
    """
    time, *inner = sorted(code.loops, key=len, reverse=True)
    times = [int(index in time) for index in range(len(code.instructions))]
    if "WINDOWS" not in launch:  # The IndRNN
        return times
    units = launch.get("UNITS", launch["num_ctas"] * launch["BLOCK"])
    passes = math.ceil(units / (launch["num_ctas"] * launch["BLOCK"]))
    trips = [passes] * (passes > 1 or len(inner) == 2) + [units // launch["DEPTH"]] * (
        "streamed" in launch["kernel"].__name__
    )
    if len(inner) != len(trips):
        raise ValueError(f"Expected {len(trips)} loops within a step, and found {inner} in {time}.")
    for loop, count in zip(inner, trips, strict=True):
        for index in loop:
            times[index] *= count
    products = sum(count * _products(name) for (name, _), count in zip(code.instructions, times, strict=True))
    needed = launch["WINDOWS"] * units * 4 * launch["BLOCK"] * passes
    if products * launch["num_warps"] < needed:
        raise ValueError(
            f"A step has {needed} products, and its loops have {products * launch['num_warps']}."
        )
    return times


def _products(name: str) -> int:
    """Counts the multiplications of one warp's instruction."""
    if shape := re.match(r"HMMA\.(16)(8)(\d+)", name):
        return math.prod(map(int, shape.groups()))
    return {"FFMA": _WARP, "FFMA2": 2 * _WARP}.get(name.split(".")[0], 0)
