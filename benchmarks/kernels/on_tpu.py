"""Reads the TPU compiler's own schedule of a Pallas kernel.

A bundle is the instructions that a core issues together. It takes at least a cycle, and more if it must wait.
"""

import functools
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp

from harjax.hardware import targets
from harjax.kernels import Layer
from harjax.kernels.options import Options
from harjax.kernels.tpu import lstm

# Each bundle is a line, with a `>` for each loop around it. The outer loop is the grid's, and the inner is time's.
_IN_A_STEP = re.compile(r"^\s*0x\w+ [\w ]+: >> (.*)", re.MULTILINE)


class Schedule(NamedTuple):
    """One pass's time step, for one block of windows in one direction. `spills` store a register for want of room."""

    kernel: str
    bundles: int
    spills: int


@functools.cache
def _dumps() -> tempfile.TemporaryDirectory:
    """libtpu reads its flags once, so this must precede any other use of it."""
    folder = tempfile.TemporaryDirectory()
    os.environ["LIBTPU_INIT_ARGS"] = (
        f"--xla_jf_dump_to={folder.name} --xla_jf_dump_llo_text=true --xla_jf_dump_llo_pass_label_regex=final_bundles"
    )
    return folder


def schedules(layer: Layer, dtype: str, target: str) -> list[Schedule]:
    """Returns an LSTM's forward and backward pass."""
    folder, options = Path(_dumps().name), Options("pallas", dtype)
    sharding = jax.sharding.SingleDeviceSharding(targets.devices(target, 1)[0])
    time, batch, units = lstm.padded(options, layer.time, layer.batch, layer.units)

    def of_a_member(*shape: int, dtype: object = jnp.float32) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((1, *shape), dtype, sharding=sharding)

    used, real = of_a_member(dtype=jnp.int32), of_a_member(time, batch, 1)
    states, gates = (of_a_member(layer.directions, time, batch, width) for width in (units, 4 * units))
    passes: dict[Callable[..., object], tuple] = {
        lstm.forward: (used, of_a_member(layer.directions, units, 4 * units, dtype=dtype), gates, real),
        lstm.backward: (
            used,
            of_a_member(layer.directions, 4 * units, units, dtype=dtype),
            gates,
            states,
            states,
        ),
    }
    found = []
    for run, arguments in passes.items():
        jax.jit(functools.partial(run, options)).lower(*arguments).compile()
        name = f"lstm_{run.__name__}"
        newest = max(folder.glob(f"*-{name}*[0-9]-final_bundles.txt"))
        if not (bundles := _IN_A_STEP.findall(newest.read_text())):
            raise ValueError(f"The schedule of {name} has no loop over time.")
        found.append(
            Schedule(name, len(bundles), len(re.findall(r"vst \[vmem:\[#\w+_spill", " ".join(bundles))))
        )
    return found
