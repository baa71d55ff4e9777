"""Gives a program its kernel.

The accelerators' kernels have never run on a chip, so each is checked against the scan and timed at first
use. The verdict is kept in the user's cache, and the kernel that a run began with in its workdir.
"""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp

from harjax import kernels
from harjax.config.user_code import is_custom
from harjax.hardware import hosts
from harjax.hardware.devices import Placement
from harjax.kernels import Layer, cpu
from harjax.kernels.choice import Pick, choose
from harjax.kernels.options import Extent, Options
from harjax.models.custom.blueprint import blueprint_of
from harjax.models.layers import Mode
from harjax.storage import kernel_record
from harjax.training import kernel_trials
from harjax.training.program import Program
from harjax.training.step import LEAST_PREDICTION_BATCH

log = logging.getLogger(__name__)


def layers_of(program: Program, placement: Placement, batch_size: int) -> list[Layer]:
    """Lists the recurrences that one device runs on a batch."""
    architecture = program.architecture
    batch = placement.padded_batch(batch_size) // (1 if placement.spread else len(placement.devices))
    inputs = jax.ShapeDtypeStruct((batch, *architecture.input_shape), jnp.float32)
    # With lengths, so that the check covers padded windows too, if the network takes them.
    settings, (steps, features) = architecture.settings, architecture.input_shape
    padded = not is_custom(settings.model) or blueprint_of(settings, features, steps).takes_mask
    mode = Mode(extent=Extent(1, 1) if program.padded else None)
    with kernels.listing_layers() as layers:
        jax.eval_shape(
            lambda x: architecture.apply(
                architecture.blank, x, jnp.ones(batch, int) if padded else None, mode
            ),
            inputs,
        )
    return layers


def with_kernel(
    program: Program, placement: Placement, asked: str | None, pick: Pick | None = None
) -> Program:
    """Returns the program with its kernel. Without `pick` it runs nothing, so the devices may be at other work."""
    device, batch_size = placement.devices[0], program.batch_size
    layers = [] if device.platform == "cpu" else layers_of(program, placement, batch_size)
    options = choose(
        program.options._replace(cores=placement.cores_a_device),
        device,
        batch_size,
        layers,
        asked=asked,
        deterministic=program.deterministic,
        pick=pick,
    )
    return dataclasses.replace(program, options=options)


def with_tried_kernel(
    program: Program, placement: Placement, asked: str | None, workdirs: Sequence[Path] = ()
) -> Program:
    """As `with_kernel`, for runs that are about to train: the one that they began with, or else the best.

    Their workdirs record it.
    """
    chip, shared = placement.devices[0].device_kind, hosts.are_several(placement.devices)

    def best(candidates: dict[str, Options]) -> str:
        earlier = kernel_record.read(workdirs, chip)
        wanted = asked or (earlier if earlier in candidates else None)
        if earlier == "scan" and len(candidates) > 1 and not asked:
            log.info(
                "The recurrences run by the scan, as before. --kernel=%s overrides that.",
                next(iter(candidates)),
            )
        usable = {name: candidates[name] for name in (wanted, "scan")} if wanted else candidates
        return _best(program, placement, usable, timed=not (wanted or program.deterministic))

    def writers_best(candidates: dict[str, Options]) -> str:
        return hosts.from_writer(lambda: (best(candidates), {}))[0]

    program = with_kernel(program, placement, asked, writers_best if shared else best)
    if hosts.is_writer() or not shared:
        kernel_record.write(workdirs, chip, program.options.kernel)
    return program


def _best(program: Program, placement: Placement, candidates: dict[str, Options], *, timed: bool) -> str:
    names = list(candidates)
    if names[0] in ("scan", "cpp"):  # These two are tested on the hardware that they run on.
        return cpu.kernel() if names[0] == "cpp" else "scan"
    device = next(each for each in placement.devices if each.process_index == jax.process_index())
    batches = program.batch_size, max(program.batch_size, LEAST_PREDICTION_BATCH)
    training, predicting = (layers_of(program, placement, size) for size in batches)
    seconds = {}
    for name in reversed(names):  # The scan first, while the chip is surely sound.
        options = candidates[name]
        verdict = kernel_trials.verdict(training, predicting, placement.members_a_device, options, device)
        if verdict.fault:
            log.warning(
                "The %s kernel is not used: %s. Delete %s to try it again.", name, verdict.fault, verdict.path
            )
        else:
            seconds[name] = verdict.seconds
    sound = [name for name in names if name in seconds] or ["scan"]
    kernel = min(sound, key=lambda name: seconds.get(name, 0)) if timed else sound[0]
    timings = ", ".join(f"{name} {1e3 * seconds[name]:.2f} ms" for name in sound if name in seconds)
    log.info("The recurrences run by %s on %s (checked and timed: %s).", kernel, device.device_kind, timings)
    return kernel
