"""Ends a failed process of a joined job at once, so that the others end too.

A normal exit waits for all the other processes, which would in turn wait for this one in a collective operation.
Once it has gone, their connections to it break, or JAX misses its heartbeat and aborts them.
"""

import os
import re
import sys
import time

import jax

_COORDINATOR_GRACE_SECONDS = 3


def fail(status: int) -> None:
    """Exits with that status if this process is joined to others. The caller has already printed the reason."""
    if jax.distributed.is_initialized():
        try:
            sys.stdout.flush()
            sys.stderr.flush()
            # JAX aborts the others the moment that process 0 has gone, and they may have the same error to print.
            if jax.process_index() == 0:
                time.sleep(_COORDINATOR_GRACE_SECONDS)
        finally:
            os._exit(status)


def fail_if_crashed() -> None:
    """For `atexit`: calls `fail` if the program is ending with an uncaught exception."""
    # At an interactive prompt, the last exception may be an old one.
    if isinstance(getattr(sys, "last_value", None), Exception) and not hasattr(sys, "ps1"):
        fail(1)


def lost_contact(error: BaseException) -> str | None:
    """Returns a message for the user if an error means that a collective operation found another process gone."""
    signs = "closed by peer|reset by peer|remote process exited|Broken pipe"
    if isinstance(error, jax.errors.JaxRuntimeError | ValueError) and re.search(signs, str(error)):
        return (
            "Another process of this job has died or lost its connection.\n"
            "Run the same command again on every host to resume."
        )
    return None
