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
from harjax.hardware import hosts, memory
from harjax.hardware.devices import Placement
from harjax.kernels import Layer, cpu
from harjax.kernels.choice import Pick, choose
from harjax.kernels.options import Extent, Options
from harjax.models.custom.blueprint import blueprint_of
from harjax.models.layers import Mode
from harjax.storage import kernel_record
from harjax.training import sizing
from harjax.training.kernel_trials import Trials, Verdict
from harjax.training.program import Program

log = logging.getLogger(__name__)

# Up to this, a first kernel that passes gets no rival but the scan, since each costs a compilation.
_MOST_UNITS_WITHOUT_A_RIVAL = 256


def layers_of(program: Program, placement: Placement) -> list[Layer]:
    """Lists the recurrences that one device runs on a batch."""
    architecture = program.architecture
    batch = placement.padded_batch(program.batch_size) // (1 if placement.spread else len(placement.devices))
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
    layers = [] if device.platform == "cpu" else layers_of(program, placement)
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

    Their workdirs record it, unless a better one could not be tried this time.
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
        kernel, lasting = _best(program, placement, usable, timed=not (wanted or program.deterministic))
        if lasting:
            kernel_record.write(workdirs, chip, kernel)
        return kernel

    def writers_best(candidates: dict[str, Options]) -> str:
        return hosts.from_writer(lambda: (best(candidates), {}))[0]

    return with_kernel(program, placement, asked, writers_best if shared else best)


def _best(
    program: Program, placement: Placement, candidates: dict[str, Options], *, timed: bool
) -> tuple[str, bool]:
    """Returns a kernel, and whether the reasons for it will hold next time."""
    first = next(iter(candidates))
    if first in ("scan", "cpp"):  # These two are tested on the hardware that they run on.
        return cpu.kernel() if first == "cpp" else "scan", True
    verdicts = _verdicts(program, placement, candidates, timed=timed)
    passed = {name: verdict for name, verdict in verdicts.items() if not verdict.fault}
    lasting = all(verdict.path for verdict in verdicts.values())
    if not passed:
        return "scan", lasting
    seconds = {name: verdict.seconds for name, verdict in passed.items()}
    seconds["scan"] = min(verdict.scan_seconds for verdict in passed.values())
    kernel = min(seconds, key=seconds.__getitem__) if timed else next(iter(passed))
    timings = ", ".join(f"{name} {1e3 * time:.2f} ms" for name, time in seconds.items())
    chip = placement.devices[0].device_kind
    log.info("The recurrences run by %s on %s (checked and timed: %s).", kernel, chip, timings)
    return kernel, lasting


def _verdicts(
    program: Program, placement: Placement, candidates: dict[str, Options], *, timed: bool
) -> dict[str, Verdict]:
    device = next(each for each in placement.devices if each.process_index == jax.process_index())
    layers, members = layers_of(program, placement), placement.members_a_device
    trials, verdicts = Trials(layers, members, candidates["scan"], device), {}
    wants_rivals = timed and max(layer.units for layer in layers) > _MOST_UNITS_WITHOUT_A_RIVAL
    for name, options in candidates.items():
        if name == "scan":
            continue
        if name == "cudnn" and not _cudnn_fits(program, layers, members, options, device):
            log.warning("The cudnn kernel is not used: its scratch memory would not fit beside the training.")
            continue
        verdict = verdicts[name] = trials.verdict(options)
        if verdict.fault:
            again = (
                f"Delete {verdict.path} to try it again" if verdict.path else "The next run tries it again"
            )
            log.warning("The %s kernel is not used: %s. %s.", name, verdict.fault, again)
        elif not wants_rivals:
            break
    return verdicts


def _cudnn_fits(
    program: Program, layers: list[Layer], members: int, options: Options, device: jax.Device
) -> bool:
    """A stack is sized before it has a kernel, by what the scan would take."""
    from harjax.kernels.gpu import cudnn

    try:
        scratch = max(cudnn.scratch_bytes(layer, options) for layer in layers)
    except Exception:  # Then the trial fails too, and says why.
        return True
    return scratch <= sizing.spare_bytes(program, members, memory.of_device(device))
