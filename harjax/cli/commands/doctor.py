"""`harjax doctor`."""

import faulthandler
import logging
import platform
import traceback
from collections.abc import Sequence

import harjax
from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError
from harjax.hardware import software

EXAMPLE = ""
FLAGS = ()

# The widths are fixed because each row is printed as soon as it is known, so a crash shows how far it got.
_COLUMNS = {"Layer": 26, "Kernel": 6, "Time": 9, "Scan's time": 11, "Error": 7, "Verdict": 7}


def run() -> int:
    faulthandler.enable(file=2)  # A kernel that crashes the process leaves a traceback on stderr.
    # These come first, and import nothing heavy, so that they are shown even if JAX or Flax cannot be imported.
    packages = ", ".join(f"{name} {version}" for name, version in software.versions().items())
    print(
        f"- harjax: {harjax.__version__}\n- System: {platform.platform()}, Python {platform.python_version()}\n"
        f"- Packages: {packages}",
        flush=True,
    )
    from harjax.hardware import machine
    from harjax.training import checkup, self_test

    try:
        devices = machine.start(RuntimeSettings())
    except (RuntimeError, InputError) as error:
        print(f"- Devices: none, since JAX could not start: {error}")
        return 1
    for fact in checkup.describe_devices(devices):
        print("-", fact, flush=True)
    print(
        f"\nA forward and a backward pass over {checkup.STEPS} steps of {checkup.BATCH} windows, on one device:\n"
    )
    _print_row(list(_COLUMNS))
    _print_row(["-" * width for width in _COLUMNS.values()])
    failed = False
    with machine.in_float32():
        for row in checkup.try_kernels(devices[0]):
            _print_row(row)
            failed |= row[-1] != "agrees"
    print(
        "\nSome kernels failed. --kernel=scan trains without them."
        if failed
        else "\nEvery kernel agrees with the scan.",
        flush=True,
    )
    logging.disable(logging.WARNING)  # Training's progress and its scores on noise would only distract.
    try:
        self_test.train_and_restore()
    except Exception:
        print(f"Training FAILED, and `harjax train` would too:\n{traceback.format_exc()}")
        return 1
    finally:
        logging.disable(logging.NOTSET)
    print("A tiny network was trained, saved, resumed and restored.")
    return int(failed)


def _print_row(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(map(str.ljust, cells, _COLUMNS.values()))} |", flush=True)
