"""`harjax doctor`."""

import faulthandler
import logging
import platform
import sys
import traceback
from typing import TYPE_CHECKING

import harjax
from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError
from harjax.hardware import software

if TYPE_CHECKING:
    import jax

    from harjax.training.checkup import Row

EXAMPLE = ""
FLAGS = ()

_HEADS = ("Layer", "Kernel", "Time", "Scan's time", "Error", "Verdict")
# Each row is printed as soon as it is known, so a crash shows how far it got.
_WIDTHS = (26, 6, 9, 11, 7, 7)


def run() -> int:
    if sys.__stderr__ and not faulthandler.is_enabled():
        faulthandler.enable(sys.__stderr__)
    # These come first, and import nothing heavy, so that they are shown even if JAX or Flax cannot be imported.
    _print_facts(
        {
            "harjax": harjax.__version__,
            "System": f"{platform.platform()}, Python {platform.python_version()}",
            "Packages": ", ".join(f"{name} {version}" for name, version in software.versions().items()),
        }
    )
    from harjax.hardware import machine
    from harjax.training import checkup

    try:
        devices = machine.start(RuntimeSettings())
    except (RuntimeError, InputError) as error:
        _print_facts({"Devices": f"none, since JAX could not start: {error}"})
        return 1
    _print_facts(checkup.device_facts(devices))
    with machine.in_float32():
        kernels_agree = _check_kernels(devices[0])
    trains = _check_training()
    return 0 if kernels_agree and trains else 1


def _check_kernels(device: "jax.Device") -> bool:
    from harjax.training import checkup

    print(
        f"\nA forward and a backward pass over {checkup.STEPS} steps of {checkup.BATCH} windows, on one device:\n"
    )
    _print_cells(_HEADS)
    _print_cells(tuple("-" * width for width in _WIDTHS))
    sound = True
    for row in checkup.rows(device):
        _print_cells(_cells(row))
        sound &= bool(row.measured and row.measured.agrees)
    print(
        "\nEvery kernel agrees with the scan."
        if sound
        else "\nSome kernels failed. --kernel=scan trains without them.",
        flush=True,
    )
    return sound


def _check_training() -> bool:
    from harjax.training.self_test import train_and_restore

    logging.disable(logging.WARNING)  # Its progress and its scores on noise would only distract.
    try:
        train_and_restore()
    except Exception:
        print(f"Training FAILED, and `harjax train` would too:\n{traceback.format_exc()}")
        return False
    finally:
        logging.disable(logging.NOTSET)
    print("A tiny network was trained, saved, resumed and restored.")
    return True


def _cells(row: "Row") -> tuple[str, ...]:
    if not (measured := row.measured):
        return row.case, row.kernel, "", "", "", f"FAILED: {row.fault}".replace("|", "/")
    times = (f"{1e3 * seconds:.2f} ms" for seconds in (measured.seconds, row.scan_seconds))
    verdict = "agrees" if measured.agrees else f"WRONG: {measured.allowed:g} is allowed"
    return row.case, row.kernel, *times, f"{measured.error:.1e}", verdict


def _print_facts(facts: dict[str, str]) -> None:
    for name, value in facts.items():
        print(f"- {name}: {value}", flush=True)


def _print_cells(cells: tuple[str, ...]) -> None:
    print(f"| {' | '.join(map(str.ljust, cells, _WIDTHS))} |", flush=True)
