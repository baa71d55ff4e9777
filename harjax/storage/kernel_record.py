"""Which kernel a run uses on each kind of chip, so that a resumed run has the same rounding errors."""

from collections.abc import Sequence
from pathlib import Path

from harjax.storage import checkpoints
from harjax.storage.files import check_format, read_json_if_any, write_json

FORMAT_VERSION = 1
_FILE = f"{checkpoints.FOLDER}/kernels.json"


def _by_chip(workdir: Path) -> dict[str, str]:
    if not (stored := read_json_if_any(workdir / _FILE)):
        return {}
    check_format(workdir / _FILE, stored["format_version"], FORMAT_VERSION)
    return stored["kernels"]


def read(workdirs: Sequence[Path], chip: str) -> str | None:
    """Returns the kernel of the first of a stack's runs that has used this kind of chip."""
    return next((kernels[chip] for kernels in map(_by_chip, workdirs) if chip in kernels), None)


def write(workdirs: Sequence[Path], chip: str, kernel: str) -> None:
    """Records the kernel of a stack's runs."""
    for workdir in workdirs:
        if (kernels := _by_chip(workdir)).get(chip) != kernel:
            write_json(
                workdir / _FILE, {"format_version": FORMAT_VERSION, "kernels": kernels | {chip: kernel}}
            )
