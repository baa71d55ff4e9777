"""Chooses the kernel that runs a program's recurrent layers.

The accelerators' kernels have never run on a chip, so each is checked against the scan and timed at first use.
A workdir records the kernel that its run began with.
"""

import contextlib
import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp

from harjax import kernels
from harjax.config.user_code import is_custom
from harjax.hardware import hosts, memory
from harjax.hardware.devices import Placement
from harjax.kernels import Layer, cpu
from harjax.kernels.choice import Pick, choose
from harjax.kernels.options import Extent, Options
from harjax.models.custom.blueprint import blueprint_of
from harjax.models.layers import Mode
from harjax.storage import kernel_record
from harjax.training import kernel_trials, sizing
from harjax.training.program import Program

log = logging.getLogger(__name__)

# For layers up to this wide, the search stops at the first kernel that passes, since each check costs a compilation.
_MOST_UNITS_WITHOUT_A_RIVAL = 256


def layers_of(program: Program, placement: Placement) -> list[Layer]:
    """Lists the recurrent layers that one device runs on a batch."""
    architecture = program.architecture
    settings, (steps, features) = architecture.settings, architecture.input_shape
    batch = placement.padded_batch(program.batch_size) // (1 if placement.spread else len(placement.devices))
    # With lengths, the check covers padded windows too.
    takes_lengths = not is_custom(settings.model) or blueprint_of(settings, features, steps).takes_mask
    with kernels.listing_layers() as layers:
        jax.eval_shape(
            lambda: architecture.apply(
                architecture.blank,
                jnp.zeros((batch, steps, features)),
                jnp.ones(batch, int) if takes_lengths else None,
                Mode(extent=Extent(1, 1) if program.padded else None),
            )
        )
    return layers


def with_kernel(
    program: Program, placement: Placement, asked: str | None, pick: Pick | None = None
) -> Program:
    """Returns the program with the kernel that was asked for, or else the preferred one, or the one `pick` takes.

    Without `pick` it runs nothing, so the devices may be busy with other work.
    """
    device = placement.devices[0]
    options = choose(
        program.options._replace(cores=placement.cores_a_device),
        device,
        program.batch_size,
        [] if device.platform == "cpu" else layers_of(program, placement),
        asked=asked,
        deterministic=program.deterministic,
        pick=pick,
    )
    return dataclasses.replace(program, options=options)


def with_tried_kernel(
    program: Program, placement: Placement, asked: str | None, workdirs: Sequence[Path] = ()
) -> Program:
    """As `with_kernel`, for runs that are about to train: the kernel that they began with, or else the fastest.

    Their workdirs record it, unless a check has failed for a passing reason, such as a lack of memory.
    """
    chip = placement.devices[0].device_kind

    def pick(candidates: dict[str, Options]) -> str:
        wanted = asked or kernel_record.read(workdirs, chip)
        if wanted in candidates:
            if wanted != (preferred := next(iter(candidates))):
                log.info(
                    "The recurrences run by %s, as before. --kernel=%s overrides that.", wanted, preferred
                )
            candidates = {wanted: candidates[wanted]}
        timed = wanted not in candidates and not program.deterministic
        kernel, is_final = _best(program, placement, candidates, timed)
        if is_final:
            kernel_record.write(workdirs, chip, kernel)
        return kernel

    def pick_on_one_host(candidates: dict[str, Options]) -> str:
        return hosts.from_writer(lambda: pick(candidates))

    return with_kernel(
        program, placement, asked, pick_on_one_host if hosts.are_several(placement.devices) else pick
    )


def _best(
    program: Program, placement: Placement, candidates: dict[str, Options], timed: bool
) -> tuple[str, bool]:
    """Returns the fastest kernel that passes, or the first if not `timed`, and whether all verdicts were cached."""
    device = next(device for device in placement.devices if device in jax.local_devices())
    seconds: dict[str, float] = {}
    is_final = True
    for name, options in candidates.items():
        if name == "cpp":  # Like the scan, it is tested on the hardware that it runs on.
            return cpu.kernel(), True
        if name == "scan":
            break
        layers, members = layers_of(program, placement), placement.members_a_device
        if name == "cudnn" and _cudnn_bytes(layers, options) > sizing.spare_bytes(
            program, members, memory.of_device(device)
        ):
            log.warning("The cudnn kernel is not used: its scratch memory would not fit beside the training.")
            continue
        times, fault, path = kernel_trials.check(options, layers, members, device)
        seconds |= times
        is_final &= bool(path)
        if fault:
            retry = f"Delete {path} to try it again" if path else "The next run tries it again"
            log.warning("The %s kernel is not used: %s. %s.", name, fault, retry)
        elif not timed or all(layer.units <= _MOST_UNITS_WITHOUT_A_RIVAL for layer in layers):
            break
    if not seconds:
        return "scan", is_final
    kernel = min(seconds, key=seconds.__getitem__) if timed else name
    timings = ", ".join(f"{name} {1e3 * time:.2f} ms" for name, time in seconds.items())
    log.info("The recurrences run by %s on %s (checked and timed: %s).", kernel, device.device_kind, timings)
    return kernel, is_final


def _cudnn_bytes(layers: list[Layer], options: Options) -> int:
    """Returns cuDNN's scratch memory, which the size of a stack does not allow for."""
    from harjax.kernels.gpu import cudnn

    with contextlib.suppress(Exception):  # The check then fails too, and says why.
        return max(cudnn.scratch_bytes(layer, options) for layer in layers)
    return 0
