"""`harjax doctor`."""

import faulthandler
import sys
from typing import TYPE_CHECKING

from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError

if TYPE_CHECKING:
    from harjax.training.checkup import Row

EXAMPLE = ""
FLAGS = ()

_HEADS = ("Layer", "Kernel", "Time", "Scan's time", "Error", "Verdict")
# Each row is printed as soon as it is known, so a crash shows how far it got.
_WIDTHS = (26, 6, 9, 11, 7, 7)


def run() -> int:
    from harjax.hardware import machine
    from harjax.training import checkup

    if sys.__stderr__ and not faulthandler.is_enabled():
        faulthandler.enable(sys.__stderr__)
    _print_facts(checkup.software_facts())
    try:
        devices = machine.start(RuntimeSettings())
    except (RuntimeError, InputError) as error:
        _print_facts({"Devices": f"none, since JAX could not start: {error}"})
        return 1
    _print_facts(checkup.device_facts(devices))
    print(
        f"\nA forward and a backward pass over {checkup.STEPS} steps of {checkup.BATCH} windows, on one device:\n"
    )
    _print_cells(_HEADS)
    _print_cells(tuple("-" * width for width in _WIDTHS))
    sound = True
    with machine.in_float32():
        for row in checkup.rows(devices[0]):
            _print_cells(_cells(row))
            sound &= bool(row.measured and row.measured.agrees)
    print(
        "\nEvery kernel agrees with the scan."
        if sound
        else "\nSome kernels failed. --kernel=scan trains without them."
    )
    return 0 if sound else 1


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
