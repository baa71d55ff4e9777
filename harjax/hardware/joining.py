"""Joins the processes of one job."""

import jax

from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError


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
    try:
        jax.distributed.initialize(
            *by_hand,
            cluster_detection_method="deactivate" if complete else None,
            coordinator_bind_address=settings.coordinator if on_loopback else None,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join the other hosts: {str(error).splitlines()[0]}\n"
            "Outside Slurm and TPU pods, give --coordinator, --num_processes and --process_id."
        ) from error
