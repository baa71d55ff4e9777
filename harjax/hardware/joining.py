"""Joins the processes of one job."""

import atexit
import os

import jax

from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError
from harjax.hardware import lifeline, slurm

# The hosts of a sweep may finish hours apart, and JAX would abort them all five minutes after the first.
_SECONDS_TO_WAIT_AT_EXIT = 7 * 24 * 3600
# JAX ends every process once one has been silent for this long.
_HEARTBEAT_TIMEOUT_SECONDS = 60


def join(settings: RuntimeSettings) -> None:
    """Connects to the other processes, but only if asked: detection may query a metadata server."""
    by_hand = (settings.coordinator, settings.num_processes, settings.process_id)
    if jax.distributed.is_initialized() or not (settings.multihost or by_hand != (None, None, None)):
        return
    complete = None not in by_hand
    if not complete and not settings.multihost:
        raise InputError("Give all of --coordinator, --num_processes and --process_id, or --multihost.")
    if complete and (settings.process_id or 0) >= (settings.num_processes or 0):
        raise InputError(f"--process_id must be below --num_processes={settings.num_processes}.")
    on_loopback = str(settings.coordinator).startswith(("127.", "localhost:"))
    # Otherwise XLA shares a GPU's autotuning among the hosts, and waits a day for one whose program was cached.
    flags = os.getenv("XLA_FLAGS", "")
    if "xla_gpu_shard_autotuning" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_gpu_shard_autotuning=false".strip()
    # That service would take SIGTERM for itself, and a signal would be lost until training began.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            *by_hand,
            local_device_ids=None if complete or "JAX_LOCAL_DEVICE_IDS" in os.environ else slurm.own_gpus(),
            cluster_detection_method="deactivate" if complete else None,
            coordinator_bind_address=settings.coordinator if on_loopback else None,
            shutdown_timeout_seconds=_SECONDS_TO_WAIT_AT_EXIT,
            heartbeat_timeout_seconds=_HEARTBEAT_TIMEOUT_SECONDS,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join the other hosts: {str(error).splitlines()[0]}\n"
            "Outside Slurm and TPU pods, give --coordinator, --num_processes and --process_id."
        ) from error
    atexit.register(lifeline.fail_if_crashed)
